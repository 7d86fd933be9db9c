"""Messages in another format than ours, read as a mapping says. Nothing here is guessed from the data."""

import numpy as np
import polars as pl

from schemas.mapping import Mapping
from sensor_core.samples import ABSENT, MEASUREMENTS, blank_samples
from services.ingest.columns.layout import columns_of, enters_lists, for_documents
from services.ingest.records.extraction import LABELS, Load, as_text, extract
from services.ingest.records.signals import own_rows
from services.ingest.samples.cell_mapping import DocumentCells
from services.ingest.samples.direction import STATE, signed
from services.ingest.samples.numbers import in_our_units
from services.ingest.samples.parsed import Parsed
from services.ingest.samples.scalars import as_numbers, has_no_reading, reading
from services.ingest.samples.times import read_times, time_column, with_elapsed


class MappedParser:
    def __init__(self, mapping: Mapping) -> None:
        self.mapping = for_documents(mapping)
        self.columns = columns_of(self.mapping)
        self.cells = DocumentCells(self.mapping)

    def __call__(self, values: list[bytes], max_samples: int, load: Load) -> Parsed:
        mapping, found = self.mapping, extract(values, load, self.columns, max_samples, self.cells)
        samples = blank_samples(int(found.counts.sum()))
        texts = pl.DataFrame({name: as_text(each) for name, each in found.values.items() if name not in MEASUREMENTS})
        samples["time_s"] = with_elapsed(read_times(time_column(texts), mapping.timestamp), texts, mapping.timestamp)
        for name in found.values.keys() & MEASUREMENTS:
            raw, source = as_numbers(found.values[name], reading), getattr(mapping, name)
            if source.where:
                raw = np.where(own_rows(name, source, texts), raw, ABSENT)
            samples[name] = in_our_units(raw, name, source)
        if STATE in texts:
            samples["current_a"], _ = signed(samples["current_a"], texts[STATE], mapping.current_a)
        entries = len(found.counts)
        ids, types = (found.labels.get(name) or [getattr(mapping, name).value] * entries for name in LABELS)
        parsed = Parsed([each or "" for each in ids], types, found.counts, samples, found.problems, found.document_of)
        parsed.cells = found.cells
        if enters_lists(self.columns):  # one signal's whole list may come before another's
            order = np.lexsort((samples["time_s"], np.repeat(np.arange(entries), found.counts)))
            parsed.samples, parsed.cells = samples[order], found.cells and found.cells[order]
        return without_others(parsed) if mapping.passes_over_others else parsed


def without_others(parsed: Parsed) -> Parsed:
    owners, own = np.repeat(np.arange(len(parsed.counts)), parsed.counts), ~has_no_reading(parsed.samples, parsed.cells)
    counts = np.bincount(owners[own], minlength=len(parsed.counts))
    kept = [entry for entry, count in enumerate(counts.tolist()) if count or entry in parsed.problems]
    return Parsed(
        [parsed.battery_ids[entry] for entry in kept],
        [parsed.battery_types[entry] for entry in kept],
        counts[kept],
        parsed.samples[own],
        {place: parsed.problems[entry] for place, entry in enumerate(kept) if entry in parsed.problems},
        [(parsed.message_of or [])[entry] for entry in kept],
        parsed.cells and parsed.cells[own],
    )
