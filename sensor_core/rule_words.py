"""The three rule bases in words."""

import numpy as np

from sensor_core.health.findings import Curve
from sensor_core.model import KELVIN, REFERENCE_C, arrhenius
from sensor_core.parameters import CHARGING, DISCHARGING, MIDDLE_SET, TEMPERATURE_SETS_C, Model
from sensor_core.thermal_model import rule_heat

OCV_SOCS = (0.1, 0.3, 0.5, 0.7, 0.9)  # few enough to read
DIRECTIONS = {DISCHARGING: "discharging", CHARGING: "charging"}


def ocv_rules(model: Model, early: Curve | None) -> list[str]:
    now_v = np.interp(OCV_SOCS, model.ocv_soc, model.ocv_v).tolist()
    rules = [f"If SoC is about {soc * 100:.0f} % then OCV is {v:.3f} V" for soc, v in zip(OCV_SOCS, now_v, strict=True)]
    if early is None:
        return rules
    changes_mv = np.rint(1000 * (now_v - np.interp(OCV_SOCS, early.ocv_soc, early.ocv_v))).tolist()
    return [
        f"{rule}, {abs(mv):.0f} mV {'higher' if mv > 0 else 'lower'} than when first seen"
        if mv
        else f"{rule}, as when first seen"
        for rule, mv in zip(rules, changes_mv, strict=True)
    ]


def overpotential_rules(model: Model) -> list[str]:
    colds = {
        temperature_c: arrhenius(model.activation_k, temperature_c) for temperature_c in TEMPERATURE_SETS_C.tolist()
    }
    at_half = model.overpotential_v_per_c_rate[:, :, MIDDLE_SET].tolist()
    return [
        f"If SoC is about 50 %, the battery is at about {temperature_c:.0f} C and it is {direction}, "
        f"then the slow overpotential settles at {1000 * v_per_c_rate * cold:.0f} mV for each C of current"
        for sign, direction in DIRECTIONS.items()
        for (temperature_c, cold), v_per_c_rate in zip(colds.items(), at_half[sign], strict=True)
    ]


def heat_rules(model: Model) -> list[str]:
    rules = []
    for sign, direction in DIRECTIONS.items():
        heat_mw = 1000 * rule_heat(model.heat_v_per_c_rate_k[sign, MIDDLE_SET], 1.0, REFERENCE_C + KELVIN)
        rules.append(
            f"If SoC is about 50 % and the battery is {direction} at 1C, then beyond its losses each cell "
            f"{'gives off' if heat_mw >= 0 else 'takes up'} {abs(heat_mw):.0f} mW of heat for each Ah"
        )
    return rules


def rules_in_words(model: Model, early: Curve | None, with_heat: bool) -> list[str]:
    """A selection of the rules, for one cell in series. `early` has the `ocv_soc` and `ocv_v` to compare with."""
    return ocv_rules(model, early) + overpotential_rules(model) + (heat_rules(model) if with_heat else [])
