"""Learning a profile from recordings, and saying what the data could and couldn't show."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from schemas.profile import Battery, Profile
from schemas.settings import SensorSettings
from sensor_core.battery_type import BatteryType, generic_type
from sensor_core.health.heater_habit import heated_to_c
from sensor_core.learning.first_fit import FirstFit, fit_type, likelier_chemistry, saw_full, step_ratio
from sensor_core.learning.trace import trace_of
from sensor_core.model import HOUR_S
from sensor_core.readings import MOST_CURRENT_C_RATE
from sensor_core.samples import blank_samples
from sensor_core.settings import Settings, settings_record
from services.errors import InputError
from services.processing.profiles import profile_of

EVALUATIONS = 120
FEWEST_SAMPLES, LEAST_THROUGHPUT, NARROWEST_SWING = 50, 0.3, 0.2
WORN_SHARE = 0.88  # of the nameplate


@dataclass(frozen=True)
class FittedProfile:
    profile: Profile
    first_fit: FirstFit
    advice: list[str]


def fit_profile(
    recordings: list[np.ndarray],
    battery: Battery,
    settings: SensorSettings,
    type_name: str,
    as_new_ah: float | None = None,
    reference_c: float = 1.0,
    evaluations: int = EVALUATIONS,
) -> FittedProfile:
    """Each recording is one battery's samples in time order. Raises InputError where they can't give a profile."""
    generic, record = generic_for(recordings, battery), settings_record(settings.model_dump())
    generic.reference_c_rate = reference_c
    rows = checked_trace(recordings, generic, record)
    first = fit_or_refuse(rows, generic, record, evaluations, "`softcell inspect` shows how its columns were read")
    low, high = first.battery_type.soc_range
    if high - low < NARROWEST_SWING:
        raise InputError(
            f"too little data: it covers only SoC {low:.0%} to {high:.0%}; add use that spans at least "
            f"{NARROWEST_SWING:.0%} of the capacity, best of all a full charge and a deep discharge"
        )
    if not any(np.isfinite(samples["heater_w"]).any() for samples in recordings):
        first.battery_type.heated_to_c = heated_to_c(first.problem.rows, first.fit.soc, first.battery_type, record)
    return with_profile(first, battery, type_name, as_new_ah)


def with_profile(first: FirstFit, battery: Battery, type_name: str, as_new_ah: float | None) -> FittedProfile:
    advice, profile = advise(first, as_new_ah is None), profile_of(first.battery_type, battery, type_name)
    profile.fitted_ah, profile.as_new_ah = profile.as_new_ah, as_new_ah or profile.as_new_ah
    first.battery_type.as_new_ah = profile.as_new_ah
    return FittedProfile(profile, first, advice)


def fit_or_refuse(rows: np.ndarray, start: BatteryType, settings: Settings, evaluations: int, advice: str) -> FirstFit:
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        first = fit_type(rows, start, settings, evaluations)
        if first.fit.is_finite():
            return first
    raise InputError(f"no battery model fits this data; {advice}")


def generic_for(recordings: list[np.ndarray], battery: Battery) -> BatteryType:
    generic = generic_type(battery.chemistry, battery.capacity_ah, battery.series, battery.v_min, battery.v_max)
    bms_soc = np.concatenate([samples["bms_soc"] for samples in recordings] or [np.zeros(0)])
    bms_soc = bms_soc[np.isfinite(bms_soc) & (bms_soc > 0)]
    if len(bms_soc) and np.median(bms_soc) > 1:
        raise InputError(
            f"bms_soc is about {np.median(bms_soc):.4g} but must be a fraction; give its unit in a --mapping"
        )
    generic.bms_scale = len(bms_soc) >= 10 and np.ptp(bms_soc[bms_soc <= 1]) >= NARROWEST_SWING / 2
    return generic


def checked_trace(recordings: list[np.ndarray], generic: BatteryType, settings: Settings) -> np.ndarray:
    """The recordings as one trace, if they can be this battery's and there is enough of them."""
    if sum(map(len, recordings)) < FEWEST_SAMPLES:
        raise InputError(f"too little data: {sum(map(len, recordings))} samples; at least {FEWEST_SAMPLES} are needed")
    check_scales(np.concatenate(recordings), generic)
    rows = np.concatenate([trace_of(samples, generic, settings) for samples in recordings])
    if (usable := np.isfinite(rows["voltage_v"]).sum()) < FEWEST_SAMPLES:
        raise InputError(
            f"too little data: {usable} samples have both current and voltage; {FEWEST_SAMPLES} are needed"
        )
    throughput = np.abs(rows["mean_c_rate"]) @ rows["dt_s"] / HOUR_S
    if throughput < LEAST_THROUGHPUT:
        raise InputError(
            f"too little data: only {throughput:.0%} of the capacity was charged or discharged while logged, and "
            f"{LEAST_THROUGHPUT:.0%} is needed; add more use, or check --capacity-ah and the units of current and time"
        )
    if step_ratio(rows, generic.model) < 0 or trend_with_charge(rows) < -0.5:
        raise InputError(
            "the current's sign looks reversed: the voltage falls when it says charging. softcell counts charging as "
            "positive; declare the sign in a --mapping (`softcell inspect` prints one)"
        )
    return rows


def check_scales(samples: np.ndarray, battery_type: BatteryType) -> None:
    voltage_v, current_a = (samples[name][np.isfinite(samples[name])] for name in ("voltage_v", "current_a"))
    pack_v = np.median(voltage_v[voltage_v > 0]) if (voltage_v > 0).any() else np.nan
    ocv_v = battery_type.model.ocv_v
    usual_v = np.interp(0.55, battery_type.model.ocv_soc, ocv_v)
    if pack_v / battery_type.series > battery_type.v_max + 0.1 or pack_v / battery_type.series < usual_v - 0.55:
        raise InputError(
            f"the voltage is about {pack_v:.4g} V, which {battery_type.series:.0f} cells in series of this "
            f"chemistry can't give; it would suit --series {max(round(pack_v / usual_v), 1)}, "
            "or its unit needs a --mapping"
        )
    flowing_a = np.abs(current_a[current_a != 0])
    if len(flowing_a) and np.quantile(flowing_a, 0.75) > MOST_CURRENT_C_RATE * battery_type.nameplate_ah:
        raise InputError(
            f"the current reaches {np.quantile(flowing_a, 0.75):.4g} A, too much for {battery_type.nameplate_ah:g} Ah; "
            "check --capacity-ah, or give the current's unit in a --mapping"
        )


def trend_with_charge(rows: np.ndarray) -> float:
    """From -1 to 1: whether the voltage rises with the charge, over stretches of steady current."""
    rows = rows[np.isfinite(rows["voltage_v"])]
    charge = np.cumsum(rows["mean_c_rate"] * rows["dt_s"] / HOUR_S)
    marks = np.flatnonzero(np.diff(charge // 0.05, prepend=np.nan) != 0)
    steady = (np.abs(np.diff(rows["current_c_rate"][marks])) < 0.05) & (
        np.diff(np.cumsum(rows["gap_s"] > 0)[marks]) == 0
    )
    agreement = np.sign(np.diff(charge[marks]) * np.diff(rows["voltage_v"][marks]))[steady]
    return float(agreement.mean()) if len(agreement) >= 4 else 0.0


def advise(first: FirstFit, as_new_is_found: bool) -> list[str]:
    battery_type, rows, advice = first.battery_type, first.problem.rows, []
    (low, high), (coldest_c, warmest_c) = battery_type.soc_range, battery_type.temperature_range_c
    usable = battery_type.as_new_ah / battery_type.nameplate_ah
    if as_new_is_found and usable < WORN_SHARE:
        advice.append(
            f"This battery looks already worn: it delivers {usable:.0%} of its nameplate, which will count as "
            "SoH 100 %. Give --as-new-ah, or fit a newer battery."
        )
    if chemistry := likelier_chemistry(first):
        advice.append(f"The curve doesn't look like the chemistry given. It would suit --chemistry {chemistry}.")
    if np.mean((rows["current_c_rate"] <= 0) & (rows["voltage_v"] > battery_type.v_max + 0.02)) > 0.002:
        advice.append(
            f"It rests above {battery_type.v_max:g} V a cell, where the curve must end. Give its own --v-max."
        )
    if not battery_type.bms_scale and not saw_full(first.problem):
        advice.append("No full charge was seen, so the SoC scale leans on the usual electrodes. Add one, or bms_soc.")
    if low > 0.15:
        advice.append(f"Below SoC {low:.0%} the curve is inferred. Add a deeper discharge.")
    if high < 0.9:
        advice.append(f"Above SoC {high:.0%} the curve is inferred. Add a fuller charge.")
    charged, discharged = (np.maximum(sign * rows["mean_c_rate"], 0) @ rows["dt_s"] for sign in (1, -1))
    if min(charged, discharged) < 0.1 * max(charged, discharged):
        missing = "charging" if charged < discharged else "discharging"
        advice.append(f"There is hardly any {missing}, which is what tells OCV from overpotential. Add some.")
    if np.isnan(coldest_c):
        advice.append("There is no temperature, so the model takes the battery to be at 25 C. Add temperature_c.")
    elif warmest_c - coldest_c < 15:
        advice.append(
            f"Outside {coldest_c:.0f} to {warmest_c:.0f} C resistance is extrapolated. Add data from another season."
        )
    if (error_v := first.fit.voltage_bounds_v[0, 0]) > 0.04:
        advice.append(
            f"The model misses by {1000 * error_v:.0f} mV a cell. Check --chemistry, --series and --capacity-ah."
        )
    return advice


def compile_fit() -> None:
    """The kernels that `fit` needs and the processor doesn't."""
    rows = trace_of(blank_samples(1), BatteryType.blank(), Settings.blank())
    heated_to_c(rows, np.zeros(len(rows)), BatteryType.blank(), Settings.blank())
