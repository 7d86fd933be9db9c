"""Text as editors and spreadsheets save it, and the small files that users keep: profiles, mappings and settings."""

import codecs
import logging
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from services.errors import InputError

logger = logging.getLogger(__name__)

# UTF-32's marks begin like UTF-16's, so they come first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
WESTERN_FALLBACK = "softcell-western"  # a codec error handler: what isn't valid is read as Windows-1252
NOT_ASCII = re.compile(r"[^\0-\x7f]")
ACCENTED = "[\xc0-\xd6\xd8-\xf6\xf8-\xff\u0152-\u017e]"
# Western words have an accent here and there. Three in a row, a pair with a sign in it, Shift JIS's lead byte and a
# byte that Windows-1252 lacks all show another code page.
GARBLED = re.compile(rf"{ACCENTED}{{3}}|(?!{ACCENTED}{{2}})[^\0-\x7f\xa0]{{2}}|\u0192.\u0192|\ufffd")
RUN_BYTES = 16 * 2**20
END_OF_FILE = "\x1a"  # DOS tools leave it


def read_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(WESTERN_FALLBACK, read_as_western)


class Decoder:
    """Decodes text a piece at a time, and notes the characters that it had to guess as Windows-1252."""

    def __init__(self, encoding: str, guessed: set[str]) -> None:
        self._decoder, self.guessed = codecs.getincrementaldecoder(encoding)(), guessed

    def decode(self, piece: bytes, final: bool) -> str:
        state = self._decoder.getstate()

        def attempt(errors: str) -> str:
            self._decoder.setstate(state)
            self._decoder.errors = errors
            return self._decoder.decode(piece, final)

        try:
            return attempt("strict")
        except UnicodeDecodeError:
            sure, text = attempt("ignore"), attempt(WESTERN_FALLBACK)
        self.guessed.update(Counter(NOT_ASCII.findall(text)) - Counter(NOT_ASCII.findall(sure)))
        return text


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show: by a byte-order mark, or by the zeros in unmarked UTF-16."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", head) else None


def read_text(path: Path) -> str:
    """A file's text with plain line ends and spaces, whichever editor saved it."""
    try:
        saved = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    guessed: set[str] = set()
    text = Decoder(marked_encoding(saved) or "utf-8", guessed).decode(saved, final=True)
    if "\0" in text:
        raise InputError(f"{path} is a binary file, not text")
    for number, line in enumerate(text.splitlines() if guessed else (), start=1):
        if not guessed.isdisjoint(values := line.partition("#")[0].replace("\xa0", " ")):
            if GARBLED.search(values):
                raise InputError(f"{path}:{number} is in a code page that cannot be told; save the file as UTF-8")
            logger.warning("%s:%d is not UTF-8, and is read as Windows-1252: %.80s", path, number, values.strip())
    # No-break spaces come with text copied from a page.
    return re.sub(r"\r+\n|\r", "\n", text).rstrip(END_OF_FILE).replace("\xa0", " ")


def runs_of_lines(path: Path) -> Iterator[bytes]:
    """A large file of our own, some megabytes of whole lines at a time."""
    with path.open("rb") as file:
        while run := file.read(RUN_BYTES) + file.readline():
            yield run


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path} is not valid TOML: it is nested too deeply, or has a number that is too long"
        ) from None
