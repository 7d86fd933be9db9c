"""What keeps the core readable."""

import ast
import inspect
from collections import defaultdict

import numpy as np
import pytest

from sensor_core.health import catalogue
from sensor_core.health.alarm import Alarm
from sensor_core.record import Record, typed
from tests.needs import ROOT

CORE = ROOT / "sensor_core"


def test_each_constant_has_one_home():
    homes = defaultdict(list)
    for path in set(CORE.rglob("*.py")) - set(CORE.glob("methods/*.py")):
        for node in ast.parse(path.read_text()).body:
            for name in ast.walk(node.targets[0]) if isinstance(node, ast.Assign) else ():
                if isinstance(name, ast.Name) and name.id != "CHECKS":
                    homes[name.id].append(path.name)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


@pytest.mark.parametrize("rule", catalogue.RULES, ids=lambda rule: rule.__name__)
def test_each_health_rule_has_the_same_shape_and_tests_of_its_own(rule):
    name = rule.__name__.rpartition(".")[2]
    parameters = inspect.signature(rule.check).parameters
    assert list(parameters)[::2] == ["memory", "battery_type"]
    assert len(parameters) == 4
    assert catalogue.Health.layout[name].type is rule.Memory
    alarms = [field for field in rule.Memory.layout.names if rule.Memory.layout[field].type is Alarm]
    assert alarms == [check.cause for check in rule.CHECKS]
    assert (ROOT / "tests" / "sensor_core" / "health" / f"test_{name}.py").exists()


class Inner(Record):
    flags: int = typed("u1")
    mean: np.ndarray = typed("f8", 2)


class Outer(Record):
    on: bool
    inner: Inner


def test_a_record_is_an_aligned_view_of_its_array_and_a_copy_is_not():
    array = np.zeros(2, Outer.layout)
    array[1].inner.mean[0] = 3
    array[1].copy().inner.flags = 1
    assert (array["inner"]["mean"][1, 0], array["inner"]["flags"][1]) == (3, 0)
    assert (Outer.offset_of("inner"), Inner.offset_of("mean")) == (8, 8)
    assert np.isnan(Outer.unknown().inner.mean).all()
