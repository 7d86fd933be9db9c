"""Simulated telemetry, and what the sensor makes of it when nothing goes wrong."""

import numpy as np

from benchmarks.kafka_rig import Rig, by_battery
from schemas.mapping import Mapping
from schemas.settings import SensorSettings
from services.ingest.messages import MessageDecoder, encode_messages
from services.processing.batch import SampleBatch
from services.processing.processor import Processor
from services.processing.profiles import choose_profiles
from services.processing.snapshot_differences import read_difference
from services.processing.snapshots import Held, write_snapshot
from services.simulator import SimulatedBattery, simulate
from services.simulator.faults import parse_fault
from services.worker.entries import base_key, is_base_key, unpack

Messages = list[tuple[str, bytes]]
FAULTS = ("over_temperature", "over_voltage", "stuck_voltage")


def van_samples(seed: int, days: float, interval_s: float = 10, fault: str | None = None) -> np.ndarray:
    battery = SimulatedBattery("van", seed=seed, fault=parse_fault(fault, days) if fault else None)
    return np.concatenate([chunk.samples for chunk in simulate(battery, days, interval_s)])


def batch_of(samples: dict[str, np.ndarray]) -> SampleBatch:
    """The batteries take turns so that all of them end together."""
    order = np.argsort(np.concatenate([np.linspace(0, 1, len(each)) for each in samples.values()]), kind="stable")
    owners = np.repeat(np.arange(len(samples)), [len(each) for each in samples.values()])
    return SampleBatch(list(samples), [None] * len(samples), owners[order], np.concatenate([*samples.values()])[order])


def fleet_batch(vans: int, days: float, visitors: int) -> SampleBatch:
    """Vans that are followed long enough for refits and alerts, and many more that are seen for twenty minutes."""
    samples = {f"van-{n}": van_samples(n, days, fault=FAULTS[n % len(FAULTS)]) for n in range(vans)}
    return batch_of(samples | {f"visitor-{n}": samples["van-0"][5 * n :][:120] for n in range(visitors)})


def fleet_messages(vans: int, days: float, visitors: int = 0) -> Messages:
    return list(encode_messages(fleet_batch(vans, days, visitors), samples_per_message=10))


def van_processor() -> Processor:
    return Processor(choose_profiles(None, "nmc", 150, 96, None, None), SensorSettings())


def undisturbed(messages: Messages) -> dict[str, dict]:
    """The records and final states of one pass in one process, which is what `softcell replay` does."""
    processor, values = van_processor(), [value for _, value in messages]
    decoded = MessageDecoder(Mapping(), keeps_mistimed=True).decode(values, [None] * len(values), [0] * len(values))
    outputs = processor.process(decoded.batch)
    return {
        "estimates": by_battery(outputs.estimates),
        "health": by_battery(outputs.health),
        "alerts": by_battery(outputs.alerts),
        "state": {battery_id: processor.snapshot(battery_id) for battery_id in processor.battery_ids()},
    }


def snapshots_in(records: dict[str, bytes]) -> dict[str, bytes]:
    """From the state topic's latest records, each battery's state as one snapshot."""

    def snapshot(name: str) -> bytes:
        if not (entry := unpack(records[name])).paired:
            return entry.body
        saved, _ = read_difference(unpack(records[base_key(name)]).body, entry.body)
        backlog = saved.backlog if len(saved.backlog) else None
        return write_snapshot(Held(saved.state, saved.rows, saved.origin, backlog, saved.cells))

    return {name: snapshot(name) for name in records if not is_base_key(name)}


def states(rig: Rig) -> dict[str, bytes]:
    return snapshots_in(rig.latest(rig.topics.state))


def differences(rig: Rig, expected: dict[str, dict]) -> list[str]:
    """Where the topics, once all is saved, are not as `undisturbed` has them."""
    rig.wait_until_saved()
    found = {
        "estimates": rig.distinct(rig.topics.estimates),
        "health": rig.distinct(rig.topics.supervisor),
        "alerts": rig.distinct(rig.topics.alerts),
        "state": states(rig),
    }
    return [
        f"{kind} of {battery_id}"
        for kind in found
        for battery_id in sorted(found[kind].keys() | expected[kind].keys())
        if found[kind].get(battery_id) != expected[kind].get(battery_id)
    ]
