"""Trends in a battery's health history, and when SoH will reach a threshold."""

from dataclasses import dataclass

import numpy as np

from sensor_core.model import DAY_S

FEWEST_TREND_POINTS, SHORTEST_S = 6, 7 * DAY_S  # for a line; a week covers a vehicle's habits
RECENT_SHARE = 0.6  # of the history: fade changes pace, so the oldest part says little
POINTS_PER_OBSERVATION = 3  # neighbouring fits share their data
LEAST_FALL = 0.01  # of SoH over the trend: less is within any estimate's error
# Fade may slow, as it does in early life, or quicken, as it does at the knee. These multiply the rate.
SLOWEST, FASTEST = 0.5, 3.0
HORIZON_S = 30 * 365.25 * DAY_S  # no vehicle lasts longer


@dataclass(frozen=True)
class Trend:
    now: float
    per_s: float
    per_s_std: float
    span_s: float


@dataclass(frozen=True)
class Forecast:
    earliest_s: float
    expected_s: float
    latest_s: float | None


def trend_of(time_s: np.ndarray, values: np.ndarray) -> Trend | None:
    """A straight line through the recent known values, or None where they are too few."""
    known = np.isfinite(values)
    time_s, values = time_s[known], values[known]
    if len(values) < FEWEST_TREND_POINTS:
        return None
    first = min(int(len(values) * (1 - RECENT_SHARE)), len(values) - FEWEST_TREND_POINTS)
    ago_s, values = time_s[first:] - time_s[-1], values[first:]
    if -ago_s[0] < SHORTEST_S:
        return None
    centred_s = ago_s - ago_s.mean()
    per_s = centred_s @ values / (centred_s @ centred_s)
    variance = np.sum((values - values.mean() - per_s * centred_s) ** 2) / (len(values) - 2)
    per_s_std = np.sqrt(POINTS_PER_OBSERVATION * variance / (centred_s @ centred_s))
    return Trend(float(values.mean() - per_s * ago_s.mean()), float(per_s), float(per_s_std), float(-ago_s[0]))


def has_clearly_fallen(soh: np.ndarray, soh_std: np.ndarray) -> bool:
    """Whether the latest known value's interval of two standard deviations lies wholly below an earlier one's."""
    known = np.isfinite(soh)
    return bool(known.any() and (soh - 2 * soh_std)[known].max() > (soh + 2 * soh_std)[known][-1])


def forecast(time_s: np.ndarray, soh: np.ndarray, threshold: float) -> Forecast | None:
    """None where there is no clear downward trend, or the threshold has been reached."""
    trend = trend_of(time_s, soh)
    if trend is None or trend.now <= threshold:
        return None
    rate, margin = -trend.per_s, 2 * trend.per_s_std
    if rate <= margin or rate * trend.span_s < LEAST_FALL:
        return None
    # A lull in mid life says little about the end, so the whole life's pace counts too.
    first = np.flatnonzero(np.isfinite(soh))[0]
    quicker = max(rate, (soh[first] - trend.now) / (time_s[-1] - time_s[first]))
    left = trend.now - threshold
    earliest_s, expected_s = left / (FASTEST * quicker + margin), left / ((rate + quicker) / 2)
    latest_s = left / (SLOWEST * (rate - margin / 2))
    if expected_s > HORIZON_S:
        return None
    now_s = float(time_s[-1])
    return Forecast(now_s + earliest_s, now_s + expected_s, now_s + latest_s if latest_s < HORIZON_S else None)
