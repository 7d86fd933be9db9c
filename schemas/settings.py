"""The sensor's settings, each with its unit, default and reason."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class SensorSettings(BaseSettings):
    """Set with `--set NAME=VALUE`, a `SOFTCELL_NAME` variable, or the `[sensor]` table of the settings file."""

    model_config = SettingsConfigDict(
        env_prefix="SOFTCELL_", extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    estimate_interval_s: float = Field(60, gt=0)
    """An estimate goes out at the first sample of each such interval of event time."""
    hold_s: float = Field(60, ge=0)
    """How long the last value of a field stands in when samples come without it."""
    changes_only: bool = False
    """The source sends a field only when it changes, so silence of up to `hold_s` means "the same"."""
    max_gap_s: float = Field(150, gt=0)
    """A longer silence is a gap, across which no charge is counted, unless the logger is always that slow."""
    reorder_s: float = Field(30, ge=0)
    """Samples wait this long in event time, 15 of them at most, so that late ones can be put in order."""

    voltage_tolerance_v: float = Field(0.003, ge=0)
    """Standard error of the voltage sensor, for one cell in series. At 0 the learner is plain least squares."""
    temperature_tolerance_k: float = Field(0.3, ge=0)
    """Standard error of the temperature sensor."""
    learning: bool = True
    """Refit each battery as data arrives. Without it there is SoC, but no SoH."""
    refit_evaluations: int = Field(8, ge=6)
    """A refit's budget for least squares: it takes up to half this many Gauss-Newton steps."""
    search_generations: int = Field(7, ge=0)
    """The most generations of the genetic search in a refit. At 0 there is no search, in `fit` either."""
    refit_cycles: float = Field(1, gt=0)
    """Refit after this many equivalent full cycles."""
    refit_days: float = Field(2, gt=0)
    """Or after this many days, if a fifth of a cycle has been seen."""

    fade_warning_soh: float = Field(0.8, gt=0)
    """`capacity_fade` warns at this SoH, and the forecast aims at it."""
    fade_critical_soh: float = Field(0.7, gt=0)
    """`capacity_fade` is critical at this SoH."""
    resistance_warning_ratio: float = Field(1.3, gt=1)
    """`resistance_rise` warns at this multiple of the battery's own early resistance."""
    resistance_critical_ratio: float = Field(2, gt=1)
    """`resistance_rise` is critical at this multiple, and warns at this multiple of the profile's resistance."""
    ocv_shift_v: float = Field(0.004, gt=0)
    """`ocv_shift` needs the curve's shape to have changed by this much, RMS, and beyond the fit's uncertainty."""
    self_discharge_per_day: float = Field(0.02, gt=0)
    """`self_discharge` warns when a parked battery loses this share of its capacity in a day."""
    current_offset_c: float = Field(0.01, gt=0)
    """Charge that goes missing, or appears, at this C-rate while logged is a leak or a sensor's offset."""
    heat_warning_k: float = Field(7, gt=0)
    """`thermal_anomaly` warns when the pack is this much warmer than its load explains."""
    heat_critical_k: float = Field(18, gt=0)
    """`thermal_anomaly` is critical at this excess, or when a hot pack rises this much in a minute."""
    imbalance_warning_v: float = Field(0.04, gt=0)
    """`cell_imbalance` warns when the cells' spread at light load has grown this much."""
    imbalance_critical_v: float = Field(0.25, gt=0)
    """`cell_imbalance` is critical at this spread, and warns at half of it whatever the spread began at."""
    cell_leak_per_day: float = Field(0.002, gt=0)
    """`cell_leak` warns when one cell loses this share of its charge a day more than the others."""
    cell_capacity_loss: float = Field(0.05, gt=0)
    """`cell_capacity` warns when one cell holds this share less than the others."""
    cell_resistance_rise: float = Field(0.05, gt=0)
    """`cell_resistance` warns when one cell's resistance rises by this share of a cell's: about one joint's worth."""
    probe_excess_k: float = Field(5, gt=0)
    """`hot_probe` warns when one probe is this much warmer against the others than it usually is."""
    voltage_margin_v: float = Field(0.05, ge=0)
    """`limit_exceeded` warns this far above `v_max` or 4 times as far below `v_min`, and is critical at triple that."""
    temperature_warning_c: float = 55
    """`limit_exceeded` warns at this pack temperature."""
    temperature_critical_c: float = 65
    """`limit_exceeded` is critical at this pack temperature."""
    cold_charge_c: float = Field(0.15, gt=0)
    """`limit_exceeded` warns of charging faster than this C-rate below freezing, which plates lithium."""
