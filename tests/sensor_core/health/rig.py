"""One health rule alone: its inputs in, its alarms out."""

import numpy as np

from sensor_core import model as m
from sensor_core import readings
from sensor_core.health.findings import Findings
from sensor_core.parameters import Dynamics
from tests.sensor_core import paper_cell

TYPE, SETTINGS = paper_cell.generic(), paper_cell.settings()
MODEL = TYPE.model


class Watch:
    def __init__(self, rule, battery_type=TYPE, settings=SETTINGS):
        self.rule, self.memory, self.given = rule, rule.Memory.blank(), (battery_type, settings)

    @property
    def raised(self):
        return {each.cause: level for each in self.rule.CHECKS if (level := int(self.memory[each.cause].level))}

    def see(self, inputs, times=1):
        """Gives the alarms that are then raised, and holds the rule to reporting each change."""
        for _ in range(times):
            before = self.raised
            assert self.rule.check(self.memory, inputs, *self.given) or self.raised == before
        return self.raised

    def __call__(self, *inputs, times=1):
        return self.see(self.rule.Inputs(*inputs), times)

    def refit(self, times=1, **fields):
        findings = Findings.unknown()
        for name, value in fields.items():
            findings[name] = value
        return self.see(findings, times)


def values(**given):
    """For one cell and in C-rate, by the fields' names in lower case. The rest are absent."""
    each = np.full(readings.FIELDS, np.nan)
    for name, value in given.items():
        each[getattr(readings, name.upper())] = value
    return each


def rested():
    dynamics = Dynamics.blank()
    m.resume(MODEL, dynamics, 0.5, 0.0, 25.0, np.inf)
    return dynamics
