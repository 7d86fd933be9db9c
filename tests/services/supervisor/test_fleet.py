from itertools import permutations

import pytest

from services.supervisor import queries
from services.supervisor.battery import RESOLVED_KEPT, SOC_POINTS
from services.supervisor.fleet import Fleet
from services.supervisor.metrics import FleetMetrics
from tests.services.supervisor.records import JUMPED, NO_VOLTAGE, UNUSED, alert, at, estimate, fleet_of, health


def detail(fleet, battery_id="van"):
    return queries.details(fleet, queries.matching(fleet, battery_id=battery_id))[0]


def test_neither_order_nor_repeats_change_the_outcome():
    fade, escalated = alert("van", 1), alert("van", 4, severity="critical")
    records = [
        fade,
        alert("van", 2, "sensor_fault"),
        health("van", 2, 0.79, active_alerts=[fade, alert("van", 2, "sensor_fault")]),
        alert("van", 3, "sensor_fault", state="resolved"),
        escalated,
        estimate("van", 5, 0.25),
    ]
    expected = detail(fleet_of(*records))
    assert (expected.status, expected.soc, expected.soh, expected.last_seen) == ("critical", 0.25, 0.79, at(5))
    assert expected.active_alerts == [escalated]
    assert [each.kind for each in expected.resolved_alerts] == ["sensor_fault"]
    for order in list(permutations(records))[::7]:
        assert detail(fleet_of(*order, *order[:3])) == expected


@pytest.mark.parametrize("order", [1, -1])
def test_an_alert_that_a_later_health_record_leaves_out_has_ended(order):
    found = detail(fleet_of(*[alert("van", 1), health("van", 2)][::order]))
    assert (found.status, found.active_alerts) == ("healthy", [])


def test_an_older_health_record_does_not_replace_a_newer():
    assert detail(fleet_of(health("van", 9, 0.9), health("van", 1, 0.99))).health.soh == 0.9


def test_an_info_alert_leaves_the_status_but_comes_before_quiet_batteries():
    table = fleet_of(health("worn", 0, 0.85), health("van", 0, 0.99), alert("van", 1, severity="info")).table()
    assert table.select("battery_id", "status").rows() == [("van", "healthy"), ("worn", "healthy")]


def test_what_is_not_known_is_null_and_left_out_of_the_totals():
    fleet = fleet_of(estimate("van", soc=None), health("other", soh=0.9))
    found, summary = detail(fleet), queries.fleet_summary(fleet)
    assert (found.status, found.soc, found.soh, found.soh_rank, found.health) == ("learning", None, None, None, None)
    assert (summary.median_soh, sum(band.batteries for band in summary.soh_bands)) == (0.9, 1)


def test_a_forgotten_battery_leaves_the_table_and_the_ranks():
    fleet = fleet_of(health("best", soh=0.99), health("van", soh=0.9))
    assert detail(fleet).soh_rank == 2
    fleet.forget("best")
    assert fleet.table().select("battery_id", "soh_rank", "soh_ranked").rows() == [("van", 1, 1)]


def test_a_clock_that_runs_ahead_does_not_make_the_others_silent():
    fleet = Fleet(silent_after_h=72, clock=at(100).timestamp)
    fleet_of(estimate("ahead", 9000), estimate("van", 99), estimate("gone", 20), fleet=fleet)
    assert fleet.table().filter("silent")["battery_id"].to_list() == ["gone"]


def test_a_batterys_memory_is_bounded():
    estimates = (estimate("van", minute / 60, minute / 10_000) for minute in range(6000))
    alerts = (alert("van", hour, state="resolved", alert_id=str(hour)) for hour in range(50))
    found = detail(fleet_of(*estimates, *alerts))
    assert (len(found.soc_history.soc), found.soc_history.soc[-2:]) == (SOC_POINTS, [0.598, 0.599])
    assert [each.alert_id for each in found.resolved_alerts] == [str(49 - age) for age in range(RESOLVED_KEPT)]


def test_a_record_that_cannot_be_read_is_counted_and_changes_nothing():
    fleet = Fleet()
    year_zero = estimate("van").model_dump_json().replace("2025-04-01T00:00:00Z", "0001-01-01T00:00:00+05:00")
    for value in (b"", b"\xff", b"[]", b'{"battery_id": "van"}', year_zero.encode()):
        fleet.take("estimates", value)
    assert (fleet.unreadable, len(fleet.table())) == ({"estimates": 5}, 0)


@pytest.mark.parametrize("health_first", [True, False])
def test_after_a_clocks_jump_what_is_dated_later_is_not_newer(health_first):
    jumped = health("van", 3, 0.9, telemetry=JUMPED)
    estimates = [estimate("van", 1, 0.8), estimate("van", 9000, 0.7), estimate("van", 4, 0.6)]
    healths = [health("van", 9000, 0.95), jumped]
    found = detail(fleet_of(*(healths + estimates if health_first else estimates[:2] + healths + estimates[2:])))
    assert (found.soh, found.soc, found.last_seen, found.soc_history.soc) == (0.9, 0.6, at(4), [0.8, 0.6])


def test_a_battery_that_a_fault_keeps_from_learning_is_not_healthy():
    fleet = fleet_of(health("van", hindrance=NO_VOLTAGE), health("new", soh=None, hindrance=UNUSED), health("sound"))
    assert (detail(fleet).status, detail(fleet).hindrance.reason) == ("learning", "no_voltage")
    assert queries.fleet_summary(fleet).stalled == 1
    assert "no_voltage" in queries.as_csv(fleet, fleet.table())
    metrics = {metric.name: metric.samples for metric in FleetMetrics(fleet).collect()}
    counted = {each.labels["reason"] for each in metrics["softcell_fleet_not_learning_batteries"] if each.value == 1}
    assert counted == {"no_voltage", "too_little_use"}
    assert {each.labels["battery_id"] for each in metrics["softcell_battery_not_learning"]} == {"van", "new"}


def test_behind_a_clock_that_runs_ahead_batteries_fall_silent_with_no_further_record():
    hours = [100]
    fleet = fleet_of(estimate("ahead", 9000), estimate("van", 99), fleet=Fleet(72, lambda: at(hours[0]).timestamp()))
    assert queries.fleet_summary(fleet).silent == 0
    hours[0] = 200
    assert queries.fleet_summary(fleet).silent == 1
