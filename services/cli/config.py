"""The settings file and logging."""

import difflib
import json
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from services.errors import InputError
from services.text import read_toml

if TYPE_CHECKING:
    from schemas.settings import SensorSettings


def read_settings_file(path: Path, command: str, known: Callable[[], dict[str, set[str]]]) -> dict[str, Any]:
    """The file's options for one command, its own table overriding the top level, with `[sensor]` left as it is."""
    saved = read_toml(path)
    options = known()
    tables = {name: saved.pop(name) for name in [*options, "sensor"] if isinstance(saved.get(name), dict)}
    chosen = checked(path, saved, set().union(*options.values()))
    chosen |= checked(path, tables.get(command, {}), options[command] | options[""])
    return chosen | {"sensor": tables.get("sensor", {})}


def checked(path: Path, table: dict[str, Any], names: set[str]) -> dict[str, Any]:
    options = {name.replace("-", "_"): value for name, value in table.items()}
    for name in options.keys() - names:
        raise InputError(f"{path}: there is no option {name!r}{suggestion(name, names)}")
    return options


def suggestion(name: str, names: set[str]) -> str:
    close = difflib.get_close_matches(name, names, n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def chosen_settings(saved: dict[str, Any], given: dict[str, Any]) -> "SensorSettings":
    """What is `given` overrides the environment, which overrides what is `saved`."""
    from pydantic import ValidationError

    from schemas.settings import SensorSettings

    for name in (saved | given).keys() - SensorSettings.model_fields.keys():
        raise InputError(f"there is no sensor setting {name!r}{suggestion(name, set(SensorSettings.model_fields))}")
    try:
        return SensorSettings(**saved | SensorSettings().model_dump(exclude_unset=True) | given)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"sensor setting {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def configure_logging(as_json: bool, level: str) -> None:
    if level.lower() not in ("debug", "info", "warning", "error"):
        raise InputError(f"--log-level must be debug, info, warning or error, not {level!r}")
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if as_json else logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    # Libraries stay at warnings: their debug logs can hold credentials.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("services").setLevel(level.upper())
