"""Reading profiles, choosing one for each battery, and turning them into what kernels read and back."""

import json
from collections import Counter
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from schemas.profile import FORMAT_VERSION, Battery, Constants, Electrodes, ModelError, Profile, RuleBases
from schemas.profile_limits import impossible_values
from schemas.records import OcvCurve
from sensor_core.ageing.electrodes import Balance
from sensor_core.ageing.materials import ANODES, CATHODES
from sensor_core.battery_type import BatteryType, generic_type, set_chemistry, set_electrodes
from sensor_core.capability import usable_capacity
from sensor_core.chemistry import CHEMISTRIES
from sensor_core.fuzzy import pack_centres
from sensor_core.model import RESUMED_SHARE
from sensor_core.parameters import OCV_RULES, SOC_SETS, TEMPERATURE_SETS_C
from sensor_core.record import Record
from sensor_core.sensor.retype import grew_from
from services.errors import InputError, first_problem
from services.text import read_text

RULE_BASES = ("overpotential_v_per_c", "heat_v_per_c_k", "kinetic_v", "hysteresis_v")
MATERIALS = {"anode": ANODES, "cathode": CATHODES}
RATINGS = ("series", "as_new_ah", "reference_c", "max_discharge_c", "max_charge_c", "fitted")


class Profiles:
    """The fleet's battery types."""

    def __init__(self, profiles: list[Profile]) -> None:
        self.profiles = profiles
        self.names = [profile.battery_type for profile in profiles]
        for name, count in Counter(self.names).items():
            if count > 1:
                raise InputError(f"{count} profiles have the battery_type {name!r}; each needs its own")
        self.battery_types = np.array([type_record(profile) for profile in profiles], BatteryType.layout)

    def choose(self, battery_id: str, battery_type: str | None) -> int | None:
        """By the message's type, else by a pattern on the id. A lone profile without patterns serves every battery."""
        if battery_type in self.names:
            return self.names.index(battery_type)
        for index, profile in enumerate(self.profiles):
            if any(fnmatchcase(battery_id, pattern) for pattern in profile.id_patterns):
                return index
        return 0 if len(self.profiles) == 1 and not self.profiles[0].id_patterns else None

    def choose_again(self, battery_id: str, battery_type: str, ocv_soc: np.ndarray) -> int | None:
        """For a battery that has learnt under that type. A renamed profile is known by its curve."""
        renamed = [index for index, battery_type in enumerate(self.battery_types) if grew_from(ocv_soc, battery_type)]
        if battery_type not in self.names and len(renamed) == 1:
            return renamed[0]
        return self.choose(battery_id, battery_type)


def choose_profiles(
    profile: Path | None,
    chemistry: str | None,
    capacity_ah: float | None,
    series: int | None,
    v_min: float | None,
    v_max: float | None,
) -> Profiles:
    """From the command line: a profile, a folder of them, or the options that describe a battery."""
    if profile is None:
        if chemistry is None and capacity_ah is None:
            raise InputError("give --profile, or --chemistry and --capacity-ah to start from a generic curve")
        return Profiles([generic_profile(describe_battery(chemistry, capacity_ah, series, v_min, v_max))])
    paths = sorted(profile.glob("*.json")) if profile.is_dir() else [profile]
    if not paths:
        raise InputError(f"{profile} holds no .json profile")
    profiles = Profiles([read_profile(path) for path in paths])
    given = {"chemistry": chemistry, "capacity_ah": capacity_ah, "series": series, "v_min": v_min, "v_max": v_max}
    for name, value in given.items():
        if value is not None and all(getattr(each.nameplate, name) != value for each in profiles.profiles):
            raise InputError(f"--{name.replace('_', '-')} {value} disagrees with the profile; give one or the other")
    return profiles


def describe_battery(
    chemistry: str | None, capacity_ah: float | None, series: int | None, v_min: float | None, v_max: float | None
) -> Battery:
    if chemistry is None or capacity_ah is None:
        raise InputError(f"--{'chemistry' if chemistry is None else 'capacity-ah'} is needed to describe the battery")
    usual = CHEMISTRIES[chemistry]
    limits = {"v_min": usual.v_min if v_min is None else v_min, "v_max": usual.v_max if v_max is None else v_max}
    try:
        battery = Battery.model_validate(
            {"chemistry": chemistry, "capacity_ah": capacity_ah, "series": series or 1, **limits}
        )
    except ValidationError as error:
        raise InputError(f"the battery's {first_problem(error)} (voltage limits are for one cell)") from None
    if not usual.v_max - 0.35 <= battery.v_max <= max(usual.v_max + 0.35, 4.2) or battery.v_min > usual.ocv_v[6]:
        raise InputError(f"{battery.v_min} to {battery.v_max} V doesn't suit a cell of --chemistry {chemistry}")
    return battery


def read_profile(path: Path) -> Profile:
    try:
        saved = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"the profile {path} is not valid JSON: {cause}") from None
    version = saved.get("format_version") if isinstance(saved, dict) else None
    if version is None:
        raise InputError(f"{path} is not a profile: it has no format_version")
    if type(version) is not int or version < 1:
        raise InputError(f"the profile {path}: format_version must be a whole number such as 1, not {version!r:.40}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"the profile {path} has format {version}, from a later softcell; this one reads {FORMAT_VERSION}"
        )
    try:
        profile = Profile.model_validate(saved)
        for problem in impossible_values(profile):
            raise ValueError(problem)
        type_record(profile)
    except ValidationError as error:
        raise InputError(f"the profile {path}: {first_problem(error)}") from None
    except ValueError as error:
        raise InputError(f"the profile {path}: {error}") from None
    return profile


def generic_record(battery: Battery) -> BatteryType:
    battery_type = generic_type(battery.chemistry, battery.capacity_ah, battery.series, battery.v_min, battery.v_max)
    # Until there is a fit the nameplate is all that is known of the capacity when new, and it is a usable capacity.
    battery_type.model.capacity = 1 / max(usable_capacity(battery_type, battery_type.model), 0.8)
    return battery_type


def generic_profile(battery: Battery) -> Profile:
    return profile_of(generic_record(battery), battery, battery.chemistry)


def type_record(profile: Profile) -> BatteryType:
    battery_type, rules, nameplate = BatteryType.blank(), profile.rule_bases, profile.nameplate
    if rules.soc_sets != SOC_SETS.tolist() or rules.temperature_sets_c != TEMPERATURE_SETS_C.tolist():
        raise ValueError("the rule bases' soc_sets and temperature_sets_c can't be changed")
    assign(battery_type, {name: getattr(profile, name) for name in RATINGS})
    battery_type.nameplate_ah, battery_type.v_min, battery_type.v_max = (
        nameplate.capacity_ah,
        nameplate.v_min,
        nameplate.v_max,
    )
    battery_type.bms_scale = profile.soc_scale == "bms"
    set_chemistry(battery_type, nameplate.chemistry)
    battery_type.heated_to_c = np.nan if profile.heated_to_c is None else profile.heated_to_c
    battery_type.soc_range[:] = profile.supported_soc_range or np.nan
    battery_type.temperature_range_c[:] = profile.supported_temperature_range_c or np.nan
    model, soc, ocv_v = battery_type.model, np.array(profile.ocv.soc), np.array(profile.ocv.cell_voltage_v)
    if len(soc) != OCV_RULES:  # a laboratory's table has been pasted in
        fine = np.linspace(0, 1, 401)
        centres = pack_centres(fine, np.interp(fine, soc, ocv_v), OCV_RULES)
        soc, ocv_v = centres, np.interp(centres, soc, ocv_v) + 1e-4 * centres
    model.ocv_soc, model.ocv_v, model.capacity = soc, ocv_v, profile.capacity_ah / nameplate.capacity_ah
    assign(model, {name: getattr(rules, name) for name in RULE_BASES} | profile.constants.model_dump())
    assign(battery_type.error, profile.error.model_dump())
    battery_type.scale_std[:], model.resumed_share = profile.scale_std, RESUMED_SHARE
    set_electrodes(battery_type, balance_of(profile.electrodes) if profile.electrodes else None)
    # A profile of format 1 doesn't say what was fitted, but its model shows it.
    fitted_ah = profile.fitted_ah or usable_capacity(battery_type, model) * nameplate.capacity_ah
    is_fitted = abs(profile.as_new_ah / fitted_ah - 1) < (1e-6 if profile.fitted_ah else 0.002)
    battery_type.as_new_is_known = not (profile.fitted and is_fitted)
    return battery_type


def balance_of(electrodes: Electrodes) -> Balance:
    balance, values = Balance.blank(), electrodes.model_dump()
    for name, materials in MATERIALS.items():
        shares = values.pop(name)
        if not shares.keys() <= materials.keys() or not sum(shares.values()):
            raise ValueError(f"the electrodes' {name} needs shares of {', '.join(materials)}")
        values[f"{name}_blend"] = [shares.get(material, 0) / sum(shares.values()) for material in materials]
    assign(balance, values)
    return balance


def electrodes_of(balance: Balance) -> Electrodes:
    values = {name: balance[name].round(5).tolist() for name in Balance.layout.names or ()}
    for name, materials in MATERIALS.items():
        shares = zip(materials, values.pop(f"{name}_blend"), strict=True)
        values[name] = {material: share for material, share in shares if share}
    return Electrodes(**values)


def assign(record: Record, values: dict[str, Any]) -> None:
    for name, value in values.items():
        own = record.name_of(name)
        if np.shape(value) != record.layout[own].shape:
            raise ValueError(f"{name} must have the shape {record.layout[own].shape}")
        record[own] = value


def profile_of(battery_type: BatteryType, nameplate: Battery, type_name: str) -> Profile:
    model = battery_type.model

    def listed(record: Record, names: Any) -> dict[str, Any]:
        return {
            name: np.vectorize(lambda x: float(f"{x:.7g}"))(record[record.name_of(name)]).tolist() for name in names
        }

    def span(name: str) -> list[float] | None:
        return None if np.isnan(battery_type[name]).any() else battery_type[name].round(3).tolist()

    curve = listed(model, ("ocv_soc", "ocv_v"))
    return Profile.model_validate(
        {
            "battery_type": type_name,
            "nameplate": nameplate,
            "capacity_ah": float(f"{model.capacity * battery_type.nameplate_ah:.7g}"),
            "fitted_ah": float(f"{usable_capacity(battery_type, model) * battery_type.nameplate_ah:.7g}")
            if battery_type.fitted
            else None,
            "heated_to_c": None if np.isnan(battery_type.heated_to_c) else float(battery_type.heated_to_c),
            "soc_scale": "bms" if battery_type.bms_scale else "cell",
            "supported_soc_range": span("soc_range"),
            "supported_temperature_range_c": span("temperature_range_c"),
            "ocv": OcvCurve(soc=curve["ocv_soc"], cell_voltage_v=curve["ocv_v"]),
            "scale_std": battery_type.scale_std.round(4).tolist(),
            "electrodes": electrodes_of(battery_type.electrodes.balance) if battery_type.fitted else None,
            "rule_bases": RuleBases(
                soc_sets=SOC_SETS.tolist(), temperature_sets_c=TEMPERATURE_SETS_C.tolist(), **listed(model, RULE_BASES)
            ),
            "constants": listed(model, Constants.model_fields),
            "error": listed(battery_type.error, ModelError.model_fields),
            **listed(battery_type, RATINGS),
        }
    )
