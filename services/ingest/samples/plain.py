"""A short cut for a run of the plainest messages: flat JSON of our own fields, with short numbers and a Unix time.

It reads them in one pass, with no object for any but their labels. At anything else it gives up, and `parse_native`
reads the whole run, so it needs to know only what is surely valid.
"""

import numpy as np

from sensor_core.jit import inlined, no_alloc
from sensor_core.samples import ABSENT, MEASUREMENTS, SAMPLE
from services.ingest.decimals import EXACT_BELOW, as_float, is_exact
from services.ingest.samples.parsed import Parsed
from services.ingest.samples.scalars import unix_seconds
from services.packed_messages import Spans

NUMBERS = ("timestamp", *MEASUREMENTS)  # in the order of a sample's fields
LABELS = ("battery_id", "battery_type")
# Each with its closing quote, and then zeros.
NAMES = (
    np.array([f'{name}"' for name in (*NUMBERS, *LABELS)], "S").view(np.uint8).reshape(len(NUMBERS) + len(LABELS), -1)
)
FIRST_LABEL = len(NUMBERS)
NULL = np.frombuffer(b"null", np.uint8)
QUOTE, BACKSLASH, OPEN, CLOSE, COLON, COMMA, MINUS, POINT, ZERO, SPACE, TILDE, NEWLINE = b'"\\{}:,-.0 ~\n'
END = -1  # as a byte, past the text's end; as a position, for giving up


def parse_plain(values: Spans, most_bytes: int) -> Parsed | None:
    count, content = len(values), np.frombuffer(values.content, np.uint8)
    if not count or values.sizes.min() <= 0 or values.sizes.max() > most_bytes:
        return None
    numbers, lengths = np.full((count, len(NUMBERS)), ABSENT), np.zeros(len(LABELS), np.int64)
    labels = np.empty((len(LABELS), values.sizes.sum()), np.uint8)
    if not _scan(content, values.starts.copy(), values.sizes.copy(), numbers, labels, lengths):
        return None
    ids, types = (text[: length - 1].tobytes().decode() for text, length in zip(labels, lengths, strict=True))
    samples = numbers.view(SAMPLE).reshape(count)
    samples["time_s"] = unix_seconds(samples["time_s"])
    named: list[str | None] = [None] * count
    if types.strip('"'):
        named = [each or None for each in types.split('"')]
    return Parsed(ids.split('"'), named, np.ones(count, np.intp), samples)


@no_alloc
def _scan(
    content: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    numbers: np.ndarray,
    labels: np.ndarray,
    lengths: np.ndarray,
) -> bool:
    """Each message's numbers go into its row, and each of its labels onto the end of a text, with a quote after it."""
    for row in range(len(starts)):
        text, field, seen = content[starts[row] : starts[row] + sizes[row]], -1, 0
        at = _past(text, 0, OPEN)
        while True:
            field, at = _name(text, _past(text, at, QUOTE), field + 1)
            at = _past(text, at, COLON)
            if at == END or seen & (1 << field):
                return False
            seen |= 1 << field
            if field < FIRST_LABEL:
                numbers[row, field], at = _number(text, at)
            else:
                label = field - FIRST_LABEL
                lengths[label], at = _label(text, at, labels[label], lengths[label])
            following = _past(text, at, COMMA)
            if following == END:
                break
            at = following
        if _past(text, at, CLOSE) != len(text) or np.isnan(numbers[row, 0]):
            return False
        for label in range(len(lengths)):
            labels[label, lengths[label]] = QUOTE
            lengths[label] += 1
    return True


@inlined
def _byte(text: np.ndarray, at: int) -> int:
    return np.int64(text[np.uint64(at)]) if 0 <= at < len(text) else END  # type: ignore[return-value]


@inlined
def _past(text: np.ndarray, at: int, expected: int) -> int:
    """The position after a mark that must come next, and after the space that follows any but a quote."""
    while _byte(text, at) == SPACE:
        at += 1
    if _byte(text, at) != expected:
        return END
    at += 1
    while expected != QUOTE and (_byte(text, at) == SPACE or _byte(text, at) == NEWLINE):
        at += 1
    return at


@inlined
def _name(text: np.ndarray, at: int, likeliest: int) -> tuple[int, int]:
    for turn in range(len(NAMES) if at != END else 0):
        field, length = likeliest + turn - (len(NAMES) if likeliest + turn >= len(NAMES) else 0), 0
        while _byte(text, at + length) == NAMES[field, length]:
            length += 1
            if NAMES[field, length - 1] == QUOTE:
                return field, at + length
    return 0, END


@inlined
def _number(text: np.ndarray, at: int) -> tuple[float, int]:
    if _byte(text, at) == NULL[0]:
        for place in range(len(NULL)):
            if _byte(text, at + place) != NULL[place]:
                return ABSENT, END
        return ABSENT, at + len(NULL)
    is_negative = _byte(text, at) == MINUS
    start = at + is_negative
    digits, point = _digits(text, start, 0)
    if point == start or (_byte(text, start) == ZERO and point > start + 1) or digits >= EXACT_BELOW:
        return ABSENT, END
    if _byte(text, point) != POINT:
        return float(-digits if is_negative else digits), point
    digits, end = _digits(text, point + 1, digits)
    decimals = end - point - 1
    if decimals == 0 or not is_exact(digits, decimals):
        return ABSENT, END
    size = as_float(digits, decimals)
    return -size if is_negative else size, end


@inlined
def _digits(text: np.ndarray, at: int, number: int) -> tuple[int, int]:
    while True:
        digit = _byte(text, at) - ZERO
        if digit < 0 or digit > 9 or number >= EXACT_BELOW:
            return number, at
        number, at = 10 * number + digit, at + 1


@inlined
def _label(text: np.ndarray, at: int, labels: np.ndarray, length: int) -> tuple[int, int]:
    """Printable ASCII with no escapes, and not empty. Gives the labels' new length."""
    start = at = _past(text, at, QUOTE)
    while True:
        byte = _byte(text, at)
        if byte == QUOTE and at > start:
            return length, at + 1
        if byte < SPACE or byte > TILDE or byte in (QUOTE, BACKSLASH):
            return length, END
        labels[length], length, at = byte, length + 1, at + 1
