"""What the sensor knows of a battery before its first sample: a profile, in the form that kernels read."""

import numpy as np

from sensor_core.ageing.balance import Ends, fit_balance
from sensor_core.ageing.electrodes import Balance, Electrodes, electrodes_for
from sensor_core.chemistry import CHEMISTRIES, Chemistry, generic_model
from sensor_core.parameters import SOC_SETS, Model
from sensor_core.record import Record, typed

# A generic model is out by about this much.
GENERIC_FAST_V, GENERIC_FAST_SHARE, UNKNOWN_TEMPERATURE_ERROR_K = 0.01, 0.3, 3.0
USUAL_DISCHARGE_C_RATE, USUAL_CHARGE_C_RATE = 3.0, 2.0  # limits of a vehicle's cells, until its profile gives others


class ModelError(Record):
    """How far a model is from its data, as standard deviations. The filter's uncertainty is built on these."""

    slow_v: np.ndarray = typed("f8", len(SOC_SETS))  # the part that persists, so that averaging can't remove it
    fast_v: float  # from one sample to the next, at rest
    fast_share: float  # and in proportion to the load's voltage
    temperature_k: float


class BatteryType(Record):
    nameplate_ah: float
    series: float
    v_min: float
    v_max: float
    reference_c_rate: float  # the rate of the capacity test that SoH stands for
    max_discharge_c_rate: float
    max_charge_c_rate: float
    heated_to_c: float  # how warm its own heater may make it; NaN where that is not known
    as_new_ah: float
    as_new_is_known: float  # 0 where it is only what the fitted battery had
    ocv_spread_v: float
    chemistry: float  # its place in CHEMISTRIES
    float_v: float
    fitted: float  # 0 for a generic curve
    bms_scale: float  # 1 where SoC is on the BMS's scale
    soc_range: np.ndarray = typed("f8", 2)
    temperature_range_c: np.ndarray = typed("f8", 2)
    scale_std: np.ndarray = typed("f8", 2)  # how far the true empty and full may be from SoC 0 and 1
    model: Model
    error: ModelError
    electrodes: Electrodes


def set_chemistry(battery_type: BatteryType, chemistry: str) -> None:
    battery_type.chemistry = list(CHEMISTRIES).index(chemistry)
    battery_type.ocv_spread_v, battery_type.float_v = (
        CHEMISTRIES[chemistry].ocv_spread_v,
        CHEMISTRIES[chemistry].float_v,
    )


def chemistry_of(battery_type: BatteryType) -> Chemistry:
    return list(CHEMISTRIES.values())[int(battery_type.chemistry)]


def limits_of(battery_type: BatteryType) -> tuple[float, float]:
    """The OCV when empty and when full."""
    return float(battery_type.v_min), float(battery_type.v_max - chemistry_of(battery_type).settle_v)


def set_electrodes(battery_type: BatteryType, balance: Balance | None, searching: bool = True) -> None:
    """Without a balance, one is found from the type's curve."""
    soc, ocv_v = battery_type.model.ocv_soc, battery_type.model.ocv_v
    limits_v = limits_of(battery_type) if battery_type.bms_scale else (ocv_v[0], ocv_v[-1])
    if balance is None:
        balance = fit_balance(soc, ocv_v, chemistry_of(battery_type), Ends(limits_v), searching).balance
    battery_type.electrodes = electrodes_for(balance, soc, ocv_v, limits_v)


def generic_type(chemistry: str, nameplate_ah: float, series: int, v_min: float, v_max: float) -> BatteryType:
    battery_type = BatteryType.blank()
    battery_type.nameplate_ah = battery_type.as_new_ah = nameplate_ah
    battery_type.series, battery_type.v_min, battery_type.v_max = series, v_min, v_max
    battery_type.reference_c_rate = 1.0
    battery_type.max_discharge_c_rate, battery_type.max_charge_c_rate = USUAL_DISCHARGE_C_RATE, USUAL_CHARGE_C_RATE
    set_chemistry(battery_type, chemistry)
    battery_type.soc_range[:] = battery_type.temperature_range_c[:] = battery_type.heated_to_c = np.nan
    battery_type.model = generic_model(CHEMISTRIES[chemistry], v_min, v_max)
    error = battery_type.error
    error.slow_v[:], error.temperature_k = battery_type.ocv_spread_v, UNKNOWN_TEMPERATURE_ERROR_K
    error.fast_v, error.fast_share = GENERIC_FAST_V, GENERIC_FAST_SHARE
    return battery_type
