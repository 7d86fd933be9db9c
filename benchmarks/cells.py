"""Single cells on simulated packs: detection at three sizes, falsely named cells, and what it all costs.

python -m benchmarks.cells faults|healthy|cost [--batteries N] [--days N] [--seed N] [--chemistry C]
"""

import argparse
import json
import time
from collections import Counter
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from benchmarks.fleet_alerts import commission, day_of, spoken
from schemas.mapping import Mapping
from schemas.settings import SensorSettings
from sensor_core.cells.frames import joined_frames
from sensor_core.cells.memory import Cell, Pack
from services.ingest.messages import MessageDecoder, encode_messages
from services.processing.batch import SampleBatch
from services.processing.processor import Processor
from services.processing.profiles import Profiles
from services.simulator import CELL_FAULTS, Fault, SimulatedBattery, mixed_fleet, simulate_cells

INTERVAL_S = 60
ONSET_DAY, WATCH_DAYS = 10.3, 21
SETTINGS = SensorSettings(estimate_interval_s=86400)


@dataclass
class Outcome:
    battery: SimulatedBattery
    alerts: list[dict]  # those that fired
    usable_error: float  # at the end, as a share of the true capacity

    def named(self) -> list[tuple[str, int, float]]:
        """The cause, number and day of each alert that names a cell or a probe."""
        found = ((alert, alert["evidence"].get("cell") or alert["evidence"].get("probe")) for alert in self.alerts)
        return [(alert["cause"], number, day_of(alert)) for alert, number in found if number]


def watch(profiles: Profiles, battery: SimulatedBattery, days: float) -> Outcome:
    processor, alerts, health, true_ah = Processor(profiles, SETTINGS), [], {}, np.nan
    for chunk in simulate_cells(battery, days, INTERVAL_S):
        owners = np.zeros(len(chunk.samples), int)
        batch = SampleBatch([battery.battery_id], [battery.battery_type], owners, chunk.samples, cells=chunk.frames())
        outputs = processor.process(batch)
        alerts += [alert for _, raw in outputs.alerts if (alert := json.loads(raw))["state"] == "firing"]
        if outputs.health:
            health, true_ah = json.loads(outputs.health[-1][1]), chunk.truth["usable_capacity_ah"][-1]
    return Outcome(battery, alerts, (health["usable_capacity_ah"] or np.nan) / true_ah - 1)


def report_healthy(outcomes: list[Outcome], days: float) -> None:
    print("| Chemistry | Pack-years | Cells or probes named | `cell_spread` | Usable capacity's error, % |")
    print("|---" * 5 + "|")
    for chemistry in sorted({outcome.battery.chemistry for outcome in outcomes}):
        own = [outcome for outcome in outcomes if outcome.battery.chemistry == chemistry]
        named = sum(len({number for _, number, _ in outcome.named()}) for outcome in own)
        spreads = sum(alert["cause"] == "cell_spread" for outcome in own for alert in outcome.alerts)
        error = 100 * np.nanmean([outcome.usable_error for outcome in own])
        print(f"| {chemistry.upper()} | {len(own) * days / 365:.0f} | {named} | {spreads} | {error:+.1f} |")
    for outcome in outcomes:
        if outcome.named():
            print(outcome.battery, outcome.named()[:5])


def report_faults(outcomes: list[Outcome]) -> None:
    chemistries = sorted({outcome.battery.chemistry for outcome in outcomes})
    print(f"| Fault | Size | {' | '.join(map(str.upper, chemistries))} | Wrong cause | Wrong cell |")
    print("|---" * (len(chemistries) + 4) + "|")
    for name, kind in CELL_FAULTS.items():
        for size in kind.sizes:
            columns, wrong = [], Counter()
            for chemistry in chemistries:
                planted = (Fault(name, ONSET_DAY, size), chemistry)
                own = [each for each in outcomes if (each.battery.fault, each.battery.chemistry) == planted]
                delays = []
                for outcome in own:
                    number, named = outcome.battery.faulty_cell, outcome.named()
                    right = {number, number + 1} if name == "cell_wire" else {number}
                    delays += [day - ONSET_DAY for cause, cell, day in named if (cause, cell) == (name, number)][:1]
                    wrong["cause"] += any(cell in right and cause != name for cause, cell, _ in named)
                    wrong["cell"] += any(cell not in right or day < ONSET_DAY for _, cell, day in named)
                columns.append(
                    f"{len(delays)}/{len(own)}" + (f", {spoken(float(np.median(delays)))}" if delays else "")
                )
            print(f"| `{name}` | {size:g} | {' | '.join(columns)} | {wrong['cause']} | {wrong['cell']} |")


def report_cost(profiles: Profiles, fleet: list[SimulatedBattery], days: float) -> None:
    """One sample in each message, every 10 s, in batches of 1,000 that mix the batteries. Refits are included."""
    chunks = [next(simulate_cells(battery, days, chunk_s=86400 * days)) for battery in fleet]
    owners = np.repeat(np.arange(len(fleet)), [len(chunk.samples) for chunk in chunks])
    samples, frames = np.concatenate([chunk.samples for chunk in chunks]), joined_frames([c.frames() for c in chunks])
    ids, types = [each.battery_id for each in fleet], [each.battery_type for each in fleet]
    order, sizes = np.argsort(samples["time_s"], kind="stable"), {}
    for name, cells in (("The pack's signals", None), ("With 96 cells and 16 probes", frames[order])):
        values = [
            value
            for _, value in encode_messages(SampleBatch(ids, types, owners[order], samples[order], cells=cells), 1)
        ]
        batches = [values[start : start + 1000] for start in range(0, len(values), 1000)]
        decoder, parse, rounds = MessageDecoder(Mapping()), msgspec.json.Decoder().decode, []
        for _ in range(4):
            processor, spent = Processor(profiles, SensorSettings()), np.zeros(3)
            for batch in batches:
                began_s = time.process_time()
                for value in batch:
                    parse(value)
                parsed_s = time.process_time()
                decoded = decoder.decode(batch, [None] * len(batch), [0] * len(batch))
                decoded_s = time.process_time()
                processor.process(decoded.batch)
                spent += np.diff([began_s, parsed_s, decoded_s, time.process_time()])
            rounds.append(1e6 * spent / len(values))
        json_us, decode_us, process_us = np.median(rounds[1:], axis=0)  # the first loads the kernels
        sizes[name] = np.mean([len(processor.snapshot(battery_id)) for battery_id in ids])
        print(
            f"{name}: JSON alone {json_us:.2f} us, decoding {decode_us:.2f} us, the sensor {process_us:.2f} us; "
            f"in all {1 + process_us / decode_us:.2f} times the decoding; snapshot {sizes[name]:.0f} B"
        )
    without, whole = sizes.values()
    print(
        f"{Cell.layout.itemsize} B a cell and {Pack.layout.itemsize} B a pack in memory; "
        f"{(whole - without) / 96:.0f} B a cell saved"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["healthy", "faults", "cost"])
    parser.add_argument(
        "--batteries", type=int, help="100 healthy ones by default, 16 for each fault, or 8 for the cost"
    )
    parser.add_argument("--days", type=float, help="365 for the healthy, 3 for the cost")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--chemistry", help="all four by default; nmc for the cost")
    args = parser.parse_args()
    count = args.batteries or {"healthy": 100, "faults": 16, "cost": 8}[args.study]
    chemistry = "nmc" if args.study == "cost" else args.chemistry
    fleet = [replace(each, reports_cells=True) for each in mixed_fleet(count, args.seed, chemistry)]
    profiles = Profiles([commission(each) for each in mixed_fleet(1 if chemistry else 4, 0, chemistry)])
    if args.study == "cost":
        report_cost(profiles, fleet, args.days or 3)
    elif args.study == "healthy":
        report_healthy([watch(profiles, battery, args.days or 365) for battery in fleet], args.days or 365)
    else:
        faults = [Fault(name, ONSET_DAY, size) for name, kind in CELL_FAULTS.items() for size in kind.sizes]
        planted = [replace(battery, fault=fault) for fault in faults for battery in fleet]
        report_faults([watch(profiles, battery, ONSET_DAY + WATCH_DAYS) for battery in planted])


if __name__ == "__main__":
    main()
