"""The batteries that the worker's benchmarks make copies of: a real car, and a simulated van."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.kafka_fleet import batch_of, van_samples
from schemas.profile import Battery, Profile
from schemas.settings import SensorSettings
from sensor_core.samples import ABSENT, blank_samples
from services.ingest.messages import encode_messages
from services.processing.fitting import fit_profile
from services.processing.processor import Processor
from services.processing.profiles import Profiles, describe_battery, generic_profile
from services.worker.batteries import Batteries
from services.worker.defaults import CHECKPOINT_INTERVAL_S
from services.worker.entries import NO_MESSAGE, base_key

DATA = Path(os.environ.get("SOFTCELL_DATA", Path(__file__).parents[2] / "shared" / "data"))
CAR = DATA / "field" / "scut-fleet" / "car01-ncm.csv.gz"
FITTED_SHARE = 0.4  # of the car's month, which also fills its history
CAR_STARTS = 1000
DAY_S = 86_400
HISTORY_DAYS, SIMULATED_DAYS = 12, 18
LONGEST = 3600  # samples that a benchmark may follow a van for


class Pair(NamedTuple):
    """A battery's records in the state topic."""

    base: bytes
    difference: bytes


@dataclass(frozen=True, eq=False)
class Original:
    """One battery's samples, and its state at evenly spaced ones. Copies start at each of those in turn."""

    name: str
    profile: Profile
    samples: np.ndarray
    spacing: int
    states: list[Pair]
    fits: int  # from the first start until `spacing` samples after the last

    @property
    def samples_per_checkpoint(self) -> float:
        """Live and at the default interval. A battery is saved after each interval in which it sent anything."""
        time_s = self.samples["time_s"][: self.spacing * len(self.states)]
        return len(time_s) / len(np.unique(time_s // CHECKPOINT_INTERVAL_S))


@functools.cache
def message_forms(original: Original, samples_per_message: int) -> list[bytes]:
    return [value for _, value in encode_messages(batch_of({"%s": original.samples}), samples_per_message)]


def follow(processor: Processor, samples: np.ndarray, starts: int) -> tuple[list[Pair], int]:
    """It is saved at each start as a worker would save it, so the copies' bases are of every age."""
    batteries, latest, pairs, fits = Batteries(processor), {}, [], 0
    for stretch in np.split(samples, starts):
        latest |= batteries.save(["original"], NO_MESSAGE)
        pairs.append(Pair(latest[base_key("original")], latest["original"]))
        fits += len(processor.process(batch_of({"original": stretch})).fits)
    return pairs, fits


def simulated(days: float, interval_s: float) -> np.ndarray:
    samples = van_samples(seed=0, days=days, interval_s=interval_s)
    for name in samples.dtype.names:
        samples[name] = samples[name].round(3)
    return samples


@functools.cache
def van() -> Original:
    """At 1 Hz, from each minute of a day with a refit: a fleet drives, parks and charges in a day's proportions."""
    samples = simulated(SIMULATED_DAYS + LONGEST / DAY_S, interval_s=1)
    samples["bms_soc"] = ABSENT
    profile = generic_profile(describe_battery("nmc", 150, 96, None, None))
    processor = Processor(Profiles([profile]), SensorSettings())
    processor.process(batch_of({"original": samples[: HISTORY_DAYS * DAY_S]}))
    for start in range(HISTORY_DAYS * DAY_S, SIMULATED_DAYS * DAY_S, DAY_S):
        states, fits = follow(processor, samples[start : start + DAY_S], starts=24 * 60)
        if fits:
            return Original("a simulated van", profile, samples[start : start + DAY_S + LONGEST], 60, states, fits)
    raise RuntimeError("the simulated van was never refitted")


@functools.cache
def car() -> Original:
    """With a profile from the start of its month, and copies spread over the rest."""
    name, samples, battery = car_recording()
    fitted = int(FITTED_SHARE * len(samples))
    profile = fit_profile([samples[:fitted].copy()], battery, SensorSettings(), "car").profile
    samples["bms_soc"] = ABSENT
    processor = Processor(Profiles([profile]), SensorSettings())
    processor.process(batch_of({"original": samples[:fitted]}))
    samples = samples[fitted:]
    spacing = len(samples) // (CAR_STARTS + 3)  # the last copies need samples too
    return Original(name, profile, samples, spacing, *follow(processor, samples[: spacing * CAR_STARTS], CAR_STARTS))


def car_recording() -> tuple[str, np.ndarray, Battery]:
    if not CAR.exists():
        name = "a simulated van at 10 s (SOFTCELL_DATA lacks the real car)"
        return name, simulated(days=30, interval_s=10), describe_battery("nmc", 150, 96, None, None)
    rows = pl.read_csv(CAR, try_parse_dates=True, infer_schema_length=None).rename({"reference_soc": "bms_soc"})
    samples = blank_samples(len(rows))
    samples["time_s"] = rows["timestamp"].dt.epoch("s")
    for column in set(rows.columns) & set(samples.dtype.names):
        samples[column] = rows[column]
    return "the real car car01-ncm", samples, describe_battery("nmc", 150, 91, 2.8, 4.3)
