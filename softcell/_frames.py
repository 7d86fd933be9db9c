"""Between pandas and Polars, a column at a time, so that neither needs PyArrow."""

import sys
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from services.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def as_polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame):
        return frame
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(frame, pandas.DataFrame):
        raise InputError(f"the telemetry must be a pandas or Polars DataFrame, not a {type(frame).__name__}")
    columns = [(str(name), column) for name, column in frame.items()]
    for name, count in Counter(name for name, _ in columns).items():
        if count > 1:
            raise InputError(f"{count} columns are called {name!r}; rename all but one")
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        name = "timestamp" if name is None and index.dtype.kind in "Mm" else name
        if name is not None and str(name) not in dict(columns):
            columns.append((str(name), index.to_series()))
    return pl.DataFrame({name: polars_column(column) for name, column in columns})


def polars_column(column: "pd.Series") -> pl.Series:
    is_numpy = isinstance(column.dtype, np.dtype)
    if getattr(column.dtype, "tz", None):
        return polars_column(column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if is_numpy and column.dtype.kind in "Mm":
        return pl.Series(column.dt.as_unit("us").to_numpy())
    if is_numpy and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    values = column.astype(object).where(column.notna(), None).tolist()
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {list, tuple, np.ndarray, dict}:
        return pl.Series([each.tolist() if type(each) is np.ndarray else each for each in values], strict=False)
    # As text, a mixture such as numbers and "invalid" is judged value by value, as in a file.
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def like(given: Any, frame: pl.DataFrame) -> Any:
    """The frame, as one of the kind that was given."""
    if isinstance(given, pl.DataFrame):
        return frame
    import pandas as pd

    def pandas_column(column: pl.Series) -> "pd.Series":
        if column.dtype == pl.Datetime:
            return pd.Series(column.to_numpy()).dt.tz_localize("UTC")
        if column.dtype.is_nested() or column.dtype == pl.String:
            return pd.Series(column.to_list(), dtype=object if column.dtype.is_nested() else "string")
        return pd.Series(column.to_numpy(writable=True))

    return pd.DataFrame({column.name: pandas_column(column) for column in frame})
