"""Plain values, read straight from a table's bytes. On a large file that is four times as quick as by way of text.

It reads only what has one meaning, and exactly as the text would be read. A column that holds anything else is left
for that slower way, and so is every column where the lines have quotes or differ in width.
"""

from enum import IntEnum

import numpy as np
import polars as pl

from sensor_core.jit import inlined, kernel, no_alloc
from services.ingest.decimals import as_float, is_exact


class Kind(IntEnum):
    TEXT = 0  # not read here
    NUMBER = 1  # such as -12.5
    TIME = 2  # a number, or such as 2021-03-31T20:29:09.25Z, which is given in Unix seconds
    LABEL = 3  # text that repeats, which is given as an Enum


NEWLINE, MINUS, POINT, ZERO, ZULU = b"\n-.0Z"
MOST_DIGITS = 18  # more could overflow
TIME_FORM, MOST_TIME_DECIMALS = np.frombuffer(b"0000-00-00T00:00:00", np.uint8), 6
FIRST_YEAR = 1970
MONTH_STARTS = np.arange(f"{FIRST_YEAR}-01", "2200-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
HASH_FACTOR = np.uint32(16_777_619)  # FNV's


@inlined
def digits_at(text: np.ndarray, at: int, value: int) -> tuple[int, int]:
    """The value with these digits appended, and where they end."""
    while ZERO <= text[np.uint64(at)] <= ZERO + 9:
        value, at = 10 * value + (text[np.uint64(at)] - ZERO), at + 1
    return value, at


@inlined
def number_at(text: np.ndarray, start: int, decimal: int) -> tuple[float, int]:
    """With where it ends; NaN and the start if there is none."""
    first = start + (text[start] == MINUS)
    (value, end), decimals = digits_at(text, first, 0), 0
    whole = end - first
    if text[end] == decimal:
        value, end = digits_at(text, end + 1, value)
        decimals = end - first - whole - 1
    if not (whole and whole + decimals <= MOST_DIGITS and is_exact(value, decimals)):
        return np.nan, start
    number = as_float(value, decimals)
    return -number if first > start else number, end


@no_alloc
def time_at(text: np.ndarray, start: int) -> tuple[float, int]:
    """Likewise."""
    for place, wanted in enumerate(TIME_FORM):
        if not (ZERO <= text[start + place] <= ZERO + 9 if wanted == ZERO else text[start + place] == wanted):
            return np.nan, start
    year, end = digits_at(text, start, 0)
    month, end = digits_at(text, end + 1, 0)
    day, end = digits_at(text, end + 1, 0)
    hour, end = digits_at(text, end + 1, 0)
    minute, end = digits_at(text, end + 1, 0)
    second, point = digits_at(text, end + 1, 0)
    fraction, end = digits_at(text, point + 1, 0) if text[point] == POINT else (0, point)
    months, decimals = 12 * (year - FIRST_YEAR) + month - 1, max(end - point - 1, 0)
    is_whole = point == start + len(TIME_FORM) and end != point + 1 and decimals <= MOST_TIME_DECIMALS
    if not (is_whole and text[end] == ZULU and 1 <= month <= 12 and 0 <= months < len(MONTH_STARTS) - 1):
        return np.nan, start
    days = MONTH_STARTS[months] + day - 1
    if not (day >= 1 and days < MONTH_STARTS[months + 1] and hour < 24 and minute < 60 and second < 60):
        return np.nan, start
    time_s = ((24 * days + hour) * 60 + minute) * 60 + second
    return as_float(time_s * 10**decimals + fraction, decimals), end + 1


@inlined
def ends_cell(text: np.ndarray, at: int, separator: int) -> bool:
    return text[np.uint64(at)] == separator or text[np.uint64(at)] == NEWLINE


@no_alloc
def scan(
    text: np.ndarray, separator: int, decimal: int, kinds: np.ndarray, places: np.ndarray, values: np.ndarray
) -> bool:
    """Fill each column's place in `values`, a label's with where it starts. Gives whether all lines are as wide.

    A column's kind becomes TEXT when it has a value that is not plain.
    """
    at = 0
    for line in range(values.shape[1]):
        for column in range(len(kinds)):
            kind, value, end = kinds[column], float(at), at
            if kind == Kind.NUMBER or kind == Kind.TIME:
                value, end = number_at(text, at, decimal)
                if kind == Kind.TIME and text[end] == MINUS:
                    value, end = time_at(text, at)
                if not ends_cell(text, end, separator):
                    kinds[column] = Kind.TEXT.value
            while not ends_cell(text, end, separator):
                end += 1
            if (text[end] == NEWLINE) != (column == len(kinds) - 1):
                return False
            if kind != Kind.TEXT:
                values[places[column], line] = value
            at = end + 1
    return True


@inlined
def is_at(text: np.ndarray, start: int, end: int, span: np.ndarray) -> bool:
    """Whether the text between these is that of the span."""
    same = span[1] - span[0] == end - start
    for place in range(end - start if same else 0):
        same &= text[start + place] == text[span[0] + place]
    return same


@kernel
def number_labels(text: np.ndarray, separator: int, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each line's label as a number, in the order in which they first come; and the start and end of each."""
    numbers, spans, count = np.empty(len(starts), np.uint32), np.empty((len(starts), 2), np.int64), 0
    size = 2
    while size < 2 * len(starts):
        size *= 2
    known = np.zeros(size, np.int32)  # a hash table of numbers plus one
    for line, start in enumerate(starts):
        end, hashed = start, np.uint32(0)
        while not ends_cell(text, end, separator):
            hashed, end = np.uint32((hashed ^ text[end]) * HASH_FACTOR), end + 1
        slot = hashed & (size - 1)
        while known[slot] and not is_at(text, start, end, spans[known[slot] - 1]):
            slot = (slot + 1) & (size - 1)
        if not known[slot]:
            spans[count, 0], spans[count, 1], count = start, end, count + 1
            known[slot] = count
        numbers[line] = known[slot] - 1
    return numbers, spans[:count]


def plain_columns(
    text: bytes, lines: int, separator: str, decimal: str, kinds: list[Kind]
) -> dict[int, pl.Series] | None:
    """By position, those that are all of their kind. None unless every line has a cell, unquoted, for each kind."""
    if b'"' in text or separator == decimal:
        return None
    data, found = np.frombuffer(text, np.uint8), np.array(kinds, np.int64)
    places, values = np.cumsum(found != Kind.TEXT) - 1, np.empty((np.count_nonzero(found), lines))
    if not scan(data, ord(separator), ord(decimal), found, places, values):
        return None
    columns = {}
    for position in np.flatnonzero(found).tolist():
        if found[position] == Kind.LABEL:
            numbers, spans = number_labels(data, ord(separator), values[places[position]].astype(np.int64))
            labels = [text[start:end].decode() for start, end in spans.tolist()]
            columns[position] = pl.Series(labels, dtype=pl.Enum(labels)).gather(numbers)
        else:
            columns[position] = pl.Series(values[places[position]], nan_to_null=True)
    return columns


def compile_reader() -> None:
    plain_columns(b"a,1\n", 1, ",", ".", [Kind.LABEL, Kind.TIME])
