"""Files of records as tables, with the columns and types that the records' models give."""

from collections.abc import Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import polars as pl
from pydantic import AwareDatetime, BaseModel

from schemas.records import Alert, Estimate, Health
from schemas.rejected import Rejected
from services.text import runs_of_lines

MODELS: dict[str, type[BaseModel]] = {"estimates": Estimate, "health": Health, "alerts": Alert, "rejected": Rejected}
PLAIN = {bool: pl.Boolean(), int: pl.Int64(), float: pl.Float64(), str: pl.String()}


def column_type(annotation: Any) -> pl.DataType:
    origin, parts = get_origin(annotation), [part for part in get_args(annotation) if part is not NoneType]
    if origin is Literal:
        return pl.String()
    if origin in (Union, UnionType):
        return column_type(parts[0])
    if origin in (list, tuple):
        return pl.List(column_type(parts[0]))
    if origin is dict:
        return pl.Map(pl.String(), column_type(parts[1]))
    if annotation is AwareDatetime:
        return pl.Datetime("us", "UTC")
    if annotation in PLAIN:
        return PLAIN[annotation]
    return pl.Struct(schema_of(annotation))


def schema_of(model: type[BaseModel]) -> pl.Schema:
    return pl.Schema({name: column_type(field.annotation) for name, field in model.model_fields.items()})


def blocks_of(stream: str, path: Path) -> Iterator[pl.DataFrame]:
    """The first is empty, so that a file with no records still has its columns."""
    schema = schema_of(MODELS[stream])
    yield pl.DataFrame(schema=schema)
    # The reader would guess each time's format anew, which takes ten times as long as all the rest.
    moment = pl.col("timestamp").str.to_datetime("%+", time_unit="us", time_zone="UTC")
    for text in runs_of_lines(path):
        yield pl.read_ndjson(text, schema={**schema, "timestamp": pl.String()}).with_columns(moment)


def read_records(stream: str, path: Path) -> pl.DataFrame:
    return pl.concat(blocks_of(stream, path), rechunk=True)


def write_parquet(stream: str, path: Path) -> Path:
    """Beside the JSON Lines that it is made from. It goes by way of small parts, to keep memory bounded."""
    parts, whole = [], path.with_suffix(".parquet")
    for number, block in enumerate(blocks_of(stream, path)):
        parts.append(path.with_suffix(f".part-{number}"))
        block.write_parquet(parts[-1], compression="lz4", statistics=False)
    rows = pl.scan_parquet(parts, glob=False, hive_partitioning=False)
    rows.sink_parquet(whole, row_group_size=100_000 if stream == "estimates" else 2000)
    return whole
