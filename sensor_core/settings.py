"""The settings that kernels read. Their defaults and reasons are in schemas.settings."""

from collections.abc import Mapping

from sensor_core.record import Record, published_name


class Settings(Record):
    estimate_interval_s: float
    hold_s: float
    changes_only: float
    max_gap_s: float
    reorder_s: float
    voltage_tolerance_v: float
    temperature_tolerance_k: float
    learning: float
    refit_evaluations: float
    search_generations: float
    refit_cycles: float
    refit_days: float
    fade_warning_soh: float
    fade_critical_soh: float
    resistance_warning_ratio: float
    resistance_critical_ratio: float
    ocv_shift_v: float
    self_discharge_per_day: float
    current_offset_c_rate: float
    heat_warning_k: float
    heat_critical_k: float
    imbalance_warning_v: float
    imbalance_critical_v: float
    cell_leak_per_day: float
    cell_capacity_loss: float
    cell_resistance_rise: float
    probe_excess_k: float
    voltage_margin_v: float
    temperature_warning_c: float
    temperature_critical_c: float
    cold_charge_c_rate: float


def settings_record(values: Mapping[str, float]) -> Settings:
    settings = Settings.blank()
    for name in Settings.layout.names or ():
        settings[name] = values[published_name(name)]
    return settings
