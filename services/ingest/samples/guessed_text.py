"""Ids and types with characters that were guessed, because the file is not in the encoding that it was read in."""

import logging

import polars as pl

from services.ingest.doubt import DoubtError
from services.ingest.records.extraction import LABELS
from services.ingest.samples.numbers import as_strings
from services.ingest.tables.table import Table
from services.text import GARBLED

logger = logging.getLogger(__name__)


class GuessedText:
    """Stops at what cannot be Western text, and says so once of what may be. For `inspect`, that is a doubt too."""

    def __init__(self, table: Table, name: str, encoding: str | None, probing: bool) -> None:
        self.table, self.name, self.encoding, self.probing = table, name, encoding, probing
        self.has_warned = False

    def check(self, frame: pl.DataFrame) -> None:
        guessed = self.table.guessed - {"\xa0"}  # which is read as a space
        for field in [field for field in LABELS if guessed and field in frame.columns]:
            counts = as_strings(frame[field], field).alias("label").drop_nulls().value_counts().sort("label")
            found = {label: count for label, count in counts.iter_rows() if not guessed.isdisjoint(label)}
            # A label that comes only once may be a damaged line.
            repeated = [label for label, count in found.items() if count > 1 and not self.encoding]
            for label in filter(GARBLED.search, repeated):
                cause = f"the {field} {label!r} is in an unknown code page, which may be cp1251, gbk, cp949 or another"
                raise DoubtError(cause, "file", encoding="cp1251")
            for label in repeated if self.probing else ():
                raise DoubtError(f"the {field} {label!r} is not UTF-8, and may be Western", "file", encoding="cp1252")
            if found and not self.has_warned:
                self.has_warned = True
                logger.warning(
                    "%s is not all %s, so the %s %r is guessed as Windows-1252; a --mapping's file.encoding settles it",
                    *(self.name, self.encoding or "UTF-8", field, next(iter(found))),
                )
