"""Files of records as tables, with the columns and types that the records' models give."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import polars as pl
from pydantic import AwareDatetime, BaseModel

from schemas.records import Alert, Estimate, Health
from schemas.rejected import Rejected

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


@contextmanager
def scanned(stream: str, path: Path) -> Iterator[pl.LazyFrame]:
    schema = schema_of(MODELS[stream])
    with path.open("rb") as file:  # given a name, Polars would take brackets and stars in it for a pattern
        yield pl.scan_ndjson(file, schema=schema) if path.stat().st_size else pl.LazyFrame(schema=schema)


def read_records(stream: str, path: Path) -> pl.DataFrame:
    with scanned(stream, path) as rows:
        return rows.collect()


def write_parquet(stream: str, path: Path) -> Path:
    """Beside the JSON Lines that it is made from, and in bounded memory."""
    with scanned(stream, path) as rows, path.with_suffix(".parquet").open("wb") as file:
        rows.sink_parquet(file, row_group_size=100_000 if stream == "estimates" else 2000)
    return path.with_suffix(".parquet")
