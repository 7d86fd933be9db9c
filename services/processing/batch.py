"""What goes into the processor and what comes out of it."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from sensor_core.cells.frames import CellFrames


@dataclass(slots=True)
class SampleBatch:
    """Samples of any batteries, in order of arrival. A battery may be named more than once."""

    battery_ids: list[str]
    battery_types: list[str | None]  # beside battery_ids; None where the source didn't say
    owners: np.ndarray  # for each sample, its battery's position in battery_ids
    samples: np.ndarray  # of sensor_core.samples.SAMPLE
    arrived_s: np.ndarray | None = None  # for each sample, when the broker had it, in Unix seconds; NaN if not known
    cells: CellFrames | None = None  # beside samples, where any has single cells or probes

    def __len__(self) -> int:
        return len(self.samples)

    def reordered(self, order: np.ndarray) -> "SampleBatch":
        arrived_s, cells = None if self.arrived_s is None else self.arrived_s[order], self.cells and self.cells[order]
        return SampleBatch(
            self.battery_ids, self.battery_types, self.owners[order], self.samples.take(order), arrived_s, cells
        )


@dataclass(frozen=True, slots=True)
class Refusal:
    """A sample that was read but that the processor could not use."""

    battery_id: str
    reason: str  # one of schemas.rejected.REASONS
    detail: str
    position: int | None  # in the batch; None for a sample that was held from an earlier batch
    sample_json: bytes


@dataclass(frozen=True, slots=True)
class FitSummary:
    """One refit, for the service's metrics. Its duration is the only wall-clock value that the processor gives."""

    duration_s: float
    voltage_error_v: float
    accepted: bool


@dataclass(slots=True)
class Outputs:
    """Records as (battery id, JSON), each battery's in order."""

    estimates: list[tuple[str, bytes]] = field(default_factory=list)
    health: list[tuple[str, bytes]] = field(default_factory=list)
    alerts: list[tuple[str, bytes]] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    fits: list[FitSummary] = field(default_factory=list)
    unknown_readings: Counter[str] = field(default_factory=Counter)  # impossible values set aside, by field
    estimate_arrays: list[np.ndarray] = field(
        default_factory=list
    )  # the estimates, end to end, as the kernel gave them
