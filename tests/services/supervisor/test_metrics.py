import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from services.supervisor.exposition import exposition
from services.supervisor.metrics import FleetMetrics
from tests.services.supervisor.records import AWKWARD_ID, alert, curves, depot, fleet_of, health, with_cells


def scrape(fleet, **options):
    registry = CollectorRegistry()
    registry.register(FleetMetrics(fleet, **options))
    families = list(text_string_to_metric_families(exposition(registry).decode()))
    assert families == list(text_string_to_metric_families(generate_latest(registry).decode()))
    return [sample for family in families for sample in family.samples]


def values(samples, name, **labels):
    return [each.value for each in samples if each.name == f"softcell_{name}" and labels.items() <= each.labels.items()]


def test_the_fleet_is_counted_by_type():
    samples = scrape(fleet_of(*depot()))
    assert values(samples, "fleet_batteries", battery_type="van") == [1, 1, 3, 0]
    assert values(samples, "fleet_soh_batteries", battery_type="van") == [0, 0, 1, 0, 1, 1, 2, 0]
    assert values(samples, "fleet_soc_batteries", battery_type="van", start="0.60") == [4]
    assert values(samples, "fleet_alerts", battery_type="van", kind="limit_exceeded") == [0, 0, 1]
    assert values(samples, "fleet_silent_batteries", battery_type="van") == [1]


def test_a_battery_has_its_figures_and_curves_whatever_its_id_holds():
    samples = scrape(fleet_of(*depot()))
    assert values(samples, "battery_soh_ratio", battery_id=AWKWARD_ID) == [0.99]
    for curve, day in (("now", 60), ("early", 0)):
        half = values(samples, "battery_ocv_volts", battery_id=AWKWARD_ID, curve=curve, soc="0.500")
        assert half == [curves(day)["ocv"]["cell_voltage_v"][50]]
        peak = max(values(samples, "battery_ica_ah_per_volt", battery_id=AWKWARD_ID, curve=curve))
        assert peak == pytest.approx(max(curves(day)["ica"]["dq_dv_ah_per_v"]), rel=0.02)


def test_what_is_not_known_has_no_series():
    samples = scrape(fleet_of(*depot()))
    assert values(samples, "battery_soh_ratio", battery_id="bus-1") == []
    assert values(samples, "fleet_soh_median_ratio") == [0.9]


def test_series_grow_neither_with_batteries_nor_with_types():
    def fleet(size):
        return fleet_of(*(health(f"b{n}", battery_type=f"type{n}") for n in range(size)), alert("b0"))

    small, large = scrape(fleet(30), detailed=5), scrape(fleet(300), detailed=5)
    assert len(small) == len(large)
    assert sum(values(large, "fleet_batteries")) == 300


def test_the_alerting_the_worst_and_the_watched_have_their_own_series():
    samples = scrape(fleet_of(*depot()), detailed=3, watch=["bus-1", "sold"])
    ids = {each.labels["battery_id"] for each in samples if "battery_id" in each.labels}
    assert ids == {"van-4", "van-2", "van-3", "bus-1"}


def test_a_half_rebuilt_fleet_is_not_reported():
    fleet = fleet_of(*depot())
    fleet.rebuilt = False
    samples = scrape(fleet)
    assert (values(samples, "supervisor_up_to_date"), values(samples, "fleet_batteries")) == ([0], [])


def test_the_worst_cell_has_the_same_few_series_however_many_cells_there_are():
    few, many = (scrape(fleet_of(with_cells("van-9", count))) for count in (20, 1024))
    assert len(few) == len(many)
    assert values(many, "battery_worst_cell", figure="self_discharge_per_day") == [17]
    assert values(many, "battery_worst_cell_ratio", figure="charge_offset") == [-0.06]
    assert values(many, "battery_balancing_gain_ratio") == [0.05]
