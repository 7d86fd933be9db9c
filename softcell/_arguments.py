"""What the calls share: the command's options as Python values, and the conditions that it runs under."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal

from threadpoolctl import ThreadpoolController

from schemas.mapping import Mapping
from schemas.settings import SensorSettings
from services.cli.config import chosen_settings
from services.errors import InputError
from services.ingest.mapping import checked_mapping, load_mapping

Chemistry = Literal["lfp", "nmc", "nca", "lco"]
PathLike = str | os.PathLike[str]
MappingLike = PathLike | dict[str, Any] | Mapping | None
Settings = dict[str, float | bool] | None


def reading(mapping: MappingLike, settings: Settings) -> tuple[Mapping, SensorSettings]:
    if isinstance(mapping, dict):
        mapping = checked_mapping(mapping, "mapping")
    elif not isinstance(mapping, Mapping):
        mapping = load_mapping(None if mapping is None else os.fspath(mapping))
    return mapping, chosen_settings(mapping.sensor_settings(), settings or {})


@cache
def linear_algebra() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # it has a BLAS of its own, and only those that are loaded are found

    return ThreadpoolController()


@contextmanager
def as_the_command() -> Iterator[None]:
    """With one thread for linear algebra, since more change a fit's last digits. Errors name arguments, not flags."""
    try:
        with linear_algebra().limit(limits=1, user_api="blas"):
            yield
    except InputError as error:
        raise InputError(as_arguments(str(error))) from None


def as_arguments(message: str) -> str:
    return re.sub(r"(?<!\S)--([a-z][a-z-]+)", lambda flag: flag[1].replace("-", "_"), message)
