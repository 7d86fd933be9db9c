"""A table's ids and types, tidied so that one battery has one spelling."""

import numpy as np
import polars as pl

from services.ingest.samples.numbers import as_strings


def labels(column: pl.Series, field: str) -> pl.Series:
    return as_strings(column, field).fill_null("").str.replace_all("\xa0", " ").str.strip_chars().str.normalize("NFC")


def numbered(column: pl.Series, field: str) -> tuple[list[str], np.ndarray]:
    """Each label once, in the order in which they first come, and each row's place among them."""
    if column.dtype != pl.Enum or column.has_nulls():
        column = as_strings(column, field).fill_null("")
        column = column.cast(pl.Enum(column.unique(maintain_order=True)))
    spellings, codes = column.unique(maintain_order=True), column.to_physical().to_numpy()
    found: dict[str, int] = {}
    places = np.zeros(int(codes.max(initial=0)) + 1, np.int32)
    places[spellings.to_physical().to_numpy()] = [
        found.setdefault(each, len(found)) for each in labels(spellings, field)
    ]
    return list(found), places[codes]
