"""Reading files whole, a battery at a time, for the commands that fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from schemas.mapping import Mapping
from sensor_core.cells.scans import fill_temperatures
from sensor_core.samples import MEASUREMENTS, blank_samples
from services.ingest.files import NamedFrame, read_files
from services.ingest.tally import Tally

# More than this adds time and ageing, not knowledge, so the earliest samples of the first batteries are taken.
MOST_BATTERIES, MOST_SAMPLES = 8, 300_000
FAST_LOGGER_S = 0.5  # faster samples are averaged over each second


@dataclass
class Recordings:
    samples: list[np.ndarray] = field(default_factory=list)  # one array for each battery, in time order
    battery_type: str | None = None
    tally: Tally = field(default_factory=Tally)
    notes: list[str] = field(default_factory=list)


def read_recordings(files: Sequence[Path | NamedFrame], mapping: Mapping) -> Recordings:
    recordings, left_out = Recordings(), 0
    parts: dict[str, list[np.ndarray]] = {}
    for chunk in read_files(files, mapping):
        recordings.tally.read(chunk.rows_read)
        recordings.tally.rejected.update(record.reason for record in chunk.rejected)
        batch = chunk.batch
        if batch.cells and np.isnan(batch.samples["temperature_c"]).all():
            fill_temperatures(batch.samples, batch.cells.starts, batch.cells.values)
        for owner, (battery_id, battery_type) in enumerate(zip(batch.battery_ids, batch.battery_types, strict=True)):
            own = batch.samples[batch.owners == owner]
            if not parts:
                recordings.battery_type = battery_type
            wanted = battery_id in parts or (len(parts) < MOST_BATTERIES and battery_type == recordings.battery_type)
            if wanted and sum(map(len, parts.setdefault(battery_id, []))) < MOST_SAMPLES:
                parts[battery_id].append(merged(own, recordings.tally))
            else:
                left_out += len(own)
    for pieces in parts.values():
        samples = np.concatenate(pieces)
        recordings.samples.append(samples[: MOST_SAMPLES // len(parts)])
        left_out += len(samples) - len(recordings.samples[-1])
    if left_out:
        recordings.notes.append(
            f"{left_out:,} samples were read but not fitted: a fit takes the earliest {MOST_SAMPLES:,}, "
            f"from at most {MOST_BATTERIES} batteries of the first one's type."
        )
    return recordings


def merged(samples: np.ndarray, tally: Tally) -> np.ndarray:
    """One sample for each moment, or for each second of a fast logger, with the mean of what each field read."""
    bits = samples.view(np.uint64).reshape(len(samples), 1 + len(MEASUREMENTS))
    tally.reject("duplicate", int((bits[1:] == bits[:-1]).all(axis=1).sum()))
    time_s = samples["time_s"]
    steps_s = np.diff(time_s)
    fast = (steps_s > 0).any() and np.median(steps_s[steps_s > 0]) < FAST_LOGGER_S
    firsts = np.flatnonzero(np.diff(np.floor(time_s) if fast else time_s, prepend=-np.inf) > 0)
    if len(firsts) == len(samples):
        return samples
    means = blank_samples(len(firsts))
    means["time_s"] = np.maximum.reduceat(time_s, firsts)
    for name in MEASUREMENTS:
        sent = ~np.isnan(samples[name])
        with np.errstate(invalid="ignore"):
            means[name] = np.add.reduceat(np.where(sent, samples[name], 0), firsts) / np.add.reduceat(
                sent * 1.0, firsts
            )
    return means
