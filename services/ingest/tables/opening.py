"""Opens a file of any kind as a table. Its content decides the kind; its name does not."""

import gzip
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

import fastexcel
import polars as pl

from schemas.mapping import Mapping
from services.errors import InputError
from services.ingest.encodings.signatures import signed_as
from services.ingest.tables.columnar import WorkbookTable, parquet_table
from services.ingest.tables.delimited import DelimitedTable
from services.ingest.tables.documents import DocumentTable
from services.ingest.tables.lines import json_table, message_table
from services.ingest.tables.table import BLOCK_ROWS, PREVIEW_ROWS, Table, cut_up
from services.text import Decoder, marked_encoding

BLOCK_BYTES = 8 * 2**20  # the first, from which much is inferred
LATER_BLOCK_BYTES = 4 * 2**20  # so that their arrays fit the cache, and their memory is used again
MAX_LINE_BYTES = 64 * 2**20
GZIP, PARQUET, WORKBOOKS = b"\x1f\x8b", b"PAR1", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
AVRO = b"Obj\x01"
CONTROLS, MOST_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]"), 0.02  # a tenth of random bytes are these
DAMAGE = (
    EOFError,
    zipfile.BadZipFile,
    NotImplementedError,
    zlib.error,
    UnicodeError,
    fastexcel.FastExcelError,
    pl.exceptions.PolarsError,
)


@contextmanager
def open_table(path: Path, mapping: Mapping) -> Iterator[Table]:
    """Whatever goes wrong with the file while it is open becomes an InputError that names it."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            if packed := stream.peek(2).startswith(GZIP):
                stream = stack.enter_context(gzip.open(stream))
            if stream.peek(4).startswith(AVRO):
                yield avro_table(stream)
                return
            head = stream.read(4)
            if head not in (PARQUET, *WORKBOOKS):
                guessed: set[str] = set()
                table = text_table(text_runs(head, stream, mapping.file.encoding, guessed), mapping)
                table.guessed = guessed
                yield table
                return
            seekable = path
            if packed or not path.is_file():
                seekable = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "unpacked"
                with seekable.open("wb") as copy:
                    copy.write(head)
                    shutil.copyfileobj(stream, copy)
            yield parquet_table(seekable, mapping) if head == PARQUET else WorkbookTable(seekable, mapping)
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (*DAMAGE, pl.exceptions.PanicException) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{path} is cut short, damaged or not of a kind that softcell reads: {cause}") from None


def text_table(texts: Iterator[bytes], mapping: Mapping) -> Table:
    first = next(texts, b"")
    if not first.strip():
        raise InputError("the file is empty")
    texts = chain([first], texts)
    return json_table(first, texts) or message_table(first, texts, mapping) or DelimitedTable(texts, mapping)


def avro_table(stream: Any) -> Table:
    from services.ingest.encodings.avro import container_lines

    lines = container_lines(stream)
    return DocumentTable(iter(lambda: list(islice(lines, PREVIEW_ROWS)), []), description="Avro container")


def refuse_binary(head: bytes) -> None:
    """Zeros alone say nothing, since a logger that loses power leaves them in text."""
    if kind := signed_as(head):
        raise InputError(f"this is {kind}")
    if len(CONTROLS.findall(head)) > max(8, MOST_CONTROLS * len(head.replace(b"\0", b""))):
        raise InputError("this is a binary file of a kind that softcell does not read; export it as text")


def text_runs(head: bytes, stream: Any, encoding: str | None, guessed: set[str]) -> Iterator[bytes]:
    """The text in runs of whole lines, as UTF-8 with LF line ends. `guessed` gains what was not in the encoding."""
    read = head + stream.read(BLOCK_BYTES)
    if not (marked_encoding(read) or (encoding or "").startswith(("utf-16", "utf-32"))):
        refuse_binary(read[: 2**16])
    encoding = marked_encoding(read) or encoding or "utf-8"
    decoder = Decoder(encoding, guessed)
    is_plain = encoding == "utf-8"  # for as long as it is all ASCII, which needs no decoding
    rest = b""
    while read:
        following = stream.read(min(BLOCK_BYTES, LATER_BLOCK_BYTES))
        is_plain = is_plain and read.isascii()
        text = rest + (read if is_plain else decoder.decode(read, final=not following).encode(errors="replace"))
        if not following and not text.endswith(b"\n"):
            text += b"\n"
        # A CR at the very end may be the first half of a CRLF.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        text, rest, read = text[:end], text[end:], following
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"a line is over {MAX_LINE_BYTES // 2**20} MB long, so this is no table or JSON Lines")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if text:
            # A logger that loses power leaves zeros; as spaces they cannot join two halves into a number.
            yield from cut_up(text.replace(b"\0", b" "), BLOCK_ROWS)
