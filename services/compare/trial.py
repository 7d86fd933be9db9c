"""A comparison's data: the files as recordings of one cell in series, parted into what is fitted and what is scored."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from schemas.mapping import Mapping
from schemas.profile import Battery
from schemas.settings import SensorSettings
from sensor_core.learning.trace import trace_of
from sensor_core.methods.counting import counted_soc
from sensor_core.methods.recording import Recording, recording_of
from sensor_core.settings import settings_record
from services.errors import InputError
from services.offline.recordings import read_recordings
from services.processing.fitting import FEWEST_SAMPLES, checked_trace, generic_for

STRETCHES, HIDDEN_ONE_IN = 48, 4


@dataclass(frozen=True)
class Source:
    name: str
    recording: Recording
    scored: np.ndarray  # which samples count, when it is held out

    def with_soc(self) -> "Source":
        """Only the samples whose SoC is known."""
        known = np.isfinite(self.recording.soc)
        if (known & self.scored).sum() < FEWEST_SAMPLES / HIDDEN_ONE_IN:
            raise InputError(
                f"{self.name} has no SoC to score by: it must start full, include a full charge, or have bms_soc"
            )
        return Source(self.name, self.recording[known], self.scored[known])


@dataclass(frozen=True)
class Trial:
    battery: Battery
    settings: SensorSettings
    bms_scale: bool  # the recordings' SoC is the BMS's, and not counted from full
    fitted: list[Source]
    held_out: list[Source]
    notes: list[str]

    def holding_out(self, *positions: int) -> "Trial":
        """Score on the files at these positions, and fit the others."""
        held_out = [self.fitted[position] for position in positions]
        fitted = [source for source in self.fitted if not any(source is each for each in held_out)]
        return replace(self, fitted=fitted, held_out=held_out)

    def hiding_stretches(self) -> "Trial":
        """Score on a quarter of each file, in stretches whose voltage the fit doesn't see."""
        fitted, held_out = [], []
        for source in self.fitted:
            whole = source.recording
            hidden = np.arange(len(whole)) * STRETCHES // len(whole) % HIDDEN_ONE_IN == 1
            shown = replace(whole, voltage_v=np.where(hidden, np.nan, whole.voltage_v))
            fitted.append(Source(source.name, shown, source.scored & ~hidden))
            held_out.append(Source(f"{source.name}, hidden stretches", whole, source.scored & hidden))
        return replace(self, fitted=fitted, held_out=held_out)

    def split(self) -> "Trial":
        """Hold out the last file, or stretches of a lone one."""
        return self.holding_out(-1) if len(self.fitted) > 1 else self.hiding_stretches()

    def with_soc(self) -> "Trial":
        fitted, held_out = ([source.with_soc() for source in part] for part in (self.fitted, self.held_out))
        return replace(self, fitted=fitted, held_out=held_out)


def read_trial(files: list[Path], battery: Battery, mapping: Mapping, settings: SensorSettings) -> Trial:
    """Every file, with nothing held out yet. Each battery in a file counts as a file."""
    named: list[tuple[str, np.ndarray]] = []
    notes = []
    for path in files:
        read = read_recordings([path], mapping)
        read.tally.check()
        notes += [
            f"{path.name}: {note}" for note in read.notes + [read.tally.summary()] * bool(read.tally.rejected.total())
        ]
        for number, samples in enumerate(read.samples, start=1):
            name = path.name if len(read.samples) == 1 else f"{path.name} (battery {number})"
            if twins := [other for other, earlier in named if earlier.tobytes() == samples.tobytes()]:
                raise InputError(f"{name} repeats {twins[0]}, so a method would be scored on what it had fitted")
            named.append((name, samples))
    everything, record = [samples for _, samples in named], settings_record(settings.model_dump())
    generic, sources = generic_for(everything, battery), []
    checked_trace(everything, generic, record)
    for name, samples in named:
        rows = trace_of(samples, generic, record)
        if (measured := np.isfinite(rows["voltage_v"])).sum() < FEWEST_SAMPLES:
            raise InputError(f"{name} has {measured.sum()} samples of current and voltage; {FEWEST_SAMPLES} are needed")
        sources.append(Source(name, recording_of(rows, generic, counted_soc(rows, generic)), measured))
    return Trial(battery, settings, bool(generic.bms_scale), sources, [], notes)
