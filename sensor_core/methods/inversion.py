"""Current from voltage by the sensor's own model, run freely as it is while a current sensor has failed."""

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.capability import current_for
from sensor_core.jit import kernel
from sensor_core.methods.recording import Recording
from sensor_core.model import HOUR_S, follow_temperature, resume, step_dynamics, stored_c_rate, terminal_voltage
from sensor_core.parameters import DYNAMICS, Model
from sensor_core.readings import MOST_CURRENT_C_RATE

START_HALVINGS = 20


def inverted_current(battery_type: BatteryType, recording: Recording) -> np.ndarray:
    """Amperes from one cell's voltage and the temperature. Like an ARX model, it is given only the first current."""
    first_c, readings = (
        recording.current_a[0] / battery_type["nameplate_ah"],
        (recording.voltage_v, recording.temperature_c),
    )
    return battery_type["nameplate_ah"] * follow_voltage(
        battery_type["model"], first_c, recording.dt_s, *map(np.array, readings)
    )


@kernel
def follow_voltage(
    model: Model, first_c: float, dt_s: np.ndarray, voltage_v: np.ndarray, temperature_c: np.ndarray
) -> np.ndarray:
    dynamics, current_c = np.zeros(1, DYNAMICS)[0], np.full(len(dt_s), first_c)
    soc, reach = 0.5, 0.26
    for _ in range(START_HALVINGS):  # the SoC that explains the first voltage
        resume(model, dynamics, soc, first_c, temperature_c[0], np.inf)
        soc += reach if terminal_voltage(model, dynamics, soc, first_c) < voltage_v[0] else -reach
        reach /= 2
    for index in range(1, len(dt_s)):
        follow_temperature(model, dynamics, temperature_c[index], dt_s[index])
        flowing_c = current_for(model, dynamics, soc, voltage_v[index], dt_s[index], MOST_CURRENT_C_RATE)
        flowing_c += current_for(model, dynamics, soc, voltage_v[index], dt_s[index], -MOST_CURRENT_C_RATE)
        soc += stored_c_rate(flowing_c) * dt_s[index] / HOUR_S / model.capacity
        step_dynamics(model, dynamics, soc, flowing_c, flowing_c, dt_s[index])
        current_c[index] = flowing_c
    return current_c
