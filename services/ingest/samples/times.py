"""Times, however they are spelt, as Unix seconds. Each value is read on its own merits."""

import re
import warnings
from itertools import product

import numpy as np
import polars as pl

from schemas.mapping import SECONDS, Time
from services.ingest.samples.numbers import as_strings, cast, read_numbers
from services.ingest.samples.scalars import possible_times, unix_seconds
from services.ingest.tables.table import ELAPSED

CLOCKS = ("%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p")
# Dates that can be read in only one way. Those with dots have the day first wherever they are used.
CLEAR_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d %B %Y", "%d-%B-%Y", "%B %d %Y", "%B %d, %Y")
# The commonest spellings, which need no tidying, by the length that they have. Polars reads these fastest.
PLAIN_FORMATS = {
    19: ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S"),
    20: ("%Y-%m-%dT%H:%M:%SZ",),
    24: ("%Y-%m-%dT%H:%M:%S.%3fZ",),
    27: ("%Y-%m-%dT%H:%M:%S.%6fZ",),
}
RFC_3339 = "%+"
TIDIED_FORMATS = [
    *(f"{date} {clock}{zone}" for date, clock, zone in product(CLEAR_DATES, CLOCKS, ("", "%#z"))),
    *("%Y%m%d %H%M%S%.f" + zone for zone in ("", "%#z")),
]
# Days as Maccor, pandas and .NET write them, then hours, minutes and seconds. Neware may end in :mmm.
DURATION = r"^(?:(\d+)(?:\s*d(?:ays?)?,?\s*|\.))?(\d+):([0-5]?\d):([0-5]?\d(?:\.\d+)?)(?::(\d{3}))?$"
DURATION_PARTS_S = [86400, 3600, 60, 1, 1e-3]
DIGIT_CODES = {"%Y": 4, "%y": 2, "%m": 2, "%d": 2, "%H": 2, "%M": 2, "%S": 2}


def time_column(frame: pl.DataFrame) -> pl.Series:
    """The timestamp column, or its parts joined by spaces."""
    if "timestamp" in frame.columns:
        return frame["timestamp"]
    parts = [pl.col(name).cast(pl.String).str.strip_chars() for name in frame.columns if name.startswith("timestamp")]
    # A workbook keeps a date alone as its midnight, and a time of day alone on the last day of 1899.
    parts[0] = parts[0].str.strip_suffix(" 00:00:00")
    return frame.select(pl.concat_str(parts, separator=" ").str.replace(r" 1899-12-3[01]", "")).to_series()


def read_times(column: pl.Series, spec: Time, decimal: str | None = None) -> np.ndarray:
    """NaN where a value is no time that is possible."""
    if column.dtype.is_temporal():
        time_s = from_temporal(column, spec.zone)
    elif spec.format:
        time_s = from_format(as_strings(column, "timestamp").str.strip_chars(), spec)
    elif column.dtype.is_numeric():
        time_s = from_numbers(column.cast(pl.Float64).to_numpy(), spec.unit)
    else:
        time_s = from_text(as_strings(column, "timestamp"), spec, decimal)
    time_s = np.where(possible_times(time_s), time_s, np.nan)
    if spec.unit == "excel" and spec.zone and not (column.dtype.is_temporal() or has_clock(column).any()):
        return from_temporal(as_datetimes(time_s), spec.zone)
    return time_s


def with_elapsed(time_s: np.ndarray, frame: pl.DataFrame, spec: Time, decimal: str | None = None) -> np.ndarray:
    """With each sample's offset added, where the mapping names one. An offset that is no number leaves no time."""
    if not spec.plus_unit:
        return time_s
    offsets = read_numbers(frame[ELAPSED], decimal, "timestamp", spec.plus_unit)[0]
    with np.errstate(over="ignore", invalid="ignore"):
        time_s = np.round(time_s + np.where(np.isnan(offsets), 0, offsets) * SECONDS[spec.plus_unit][0], 6)
    return np.where(possible_times(time_s), time_s, np.nan)


def as_datetimes(time_s: np.ndarray) -> pl.Series:
    return pl.Series(np.round(time_s * 1e6), nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("us"))


def has_clock(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    return text.str.contains(":", literal=True) | text.str.contains("T", literal=True)


def from_numbers(numbers: np.ndarray, unit: str | None) -> np.ndarray:
    if unit is None:
        return unix_seconds(numbers)
    if unit == "s":
        return numbers
    scale, offset = SECONDS[unit]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.round(numbers * scale + offset, 3 if unit == "excel" else 6)  # a day count holds no finer time


def from_temporal(column: pl.Series, zone: str | None) -> np.ndarray:
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds().to_numpy() / 1e6
    if column.dtype == pl.Time:
        return column.to_physical().to_numpy() / 1e9
    if zone and getattr(column.dtype, "time_zone", None) is None:
        # The hour that repeats when clocks go back cannot be placed, so it is refused rather than folded.
        column = column.cast(pl.Datetime("us")).dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    return column.dt.epoch("us").to_numpy() / 1e6


def parse(text: pl.Series, form: str, zone: str | None) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # Polars has advice on the style of formats
        moments = text.str.to_datetime(form, time_unit="us", strict=False, cache=False)
    # A two-digit year that was read as a whole one must not pass for a match, or overflow in a zone.
    time_s = from_temporal(moments, None)
    if zone and not form.endswith(("Z", "%s")):
        time_s = from_temporal(moments.set(pl.Series(~possible_times(time_s)), None), zone)
    return np.where(possible_times(time_s), time_s, np.nan)


def from_format(text: pl.Series, spec: Time) -> np.ndarray:
    form = (spec.format or "").replace(".%f", "%.f")  # Python's spelling of a fraction
    codes = re.findall("%.", form)
    if "".join(codes) == form and set(codes) <= DIGIT_CODES.keys():  # saved as a number, it lost its leading zero
        text = text.str.strip_suffix(".0").str.zfill(sum(DIGIT_CODES[code] for code in codes))
    if spec.year:
        text, form = f"{spec.year} " + text, f"%Y {form}"
    return parse(text, form, spec.zone)


def from_text(text: pl.Series, spec: Time, decimal: str | None) -> np.ndarray:
    # Plain numbers are the usual case, and parsing them is quicker than searching them for a clock.
    if not has_clock(text.head(1)).any() and (numbers := cast(text, decimal)).null_count() == text.null_count():
        return from_numbers(numbers.to_numpy(), spec.unit)
    is_clock = has_clock(text)
    if not is_clock.any():
        return from_numbers(read_numbers(text, decimal, "timestamp", spec.unit or "s")[0], spec.unit)
    time_s = np.full(len(text), np.nan)
    is_number = (~is_clock).fill_null(False)
    if is_number.any():
        time_s[is_number.to_numpy()] = from_text(text.filter(is_number), spec, decimal)
    lengths = text.str.len_bytes().fill_null(0).to_numpy()
    left = is_clock.fill_null(False).to_numpy().copy()

    def attempt(source: pl.Series, form: str, among: np.ndarray) -> None:
        if among.any():
            time_s[among] = parse(source if among.all() else source.filter(among), form, spec.zone)
            left[among] = np.isnan(time_s[among])

    for length, forms in PLAIN_FORMATS.items():
        for form in forms:
            attempt(text, form, left & (lengths == length))
    attempt(text, RFC_3339, left.copy())
    if left.any():
        text = tidied(text)
        parts = text.filter(left).str.extract_groups(DURATION).struct.unnest().cast(pl.Float64, strict=False).to_numpy()
        time_s[left] = np.where(np.isnan(parts[:, 1]), np.nan, np.round(np.nansum(parts * DURATION_PARTS_S, axis=1), 6))
        left &= np.isnan(time_s)
        for form in TIDIED_FORMATS:
            attempt(text, form, left.copy())
    return time_s


def tidied(text: pl.Series) -> pl.Series:
    return (
        text.str.strip_chars()
        .str.replace(r"(\d)(?:[Tt]|,?\s+)(\d\d?:|\d{6})", "${1} ${2}")
        .str.replace(r"\s*(?:[Zz]|UTC|GMT)$", "+00:00")
        .str.replace(r"(:\d\d),(\d)", "${1}.${2}")
    )
