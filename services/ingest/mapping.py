"""Opens a mapping file or a preset."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from schemas.mapping import FORMAT_VERSION, Mapping
from services.errors import InputError
from services.text import read_toml

PRESETS = {path.stem: path for path in sorted((Path(__file__).parent / "presets").glob("*.toml"))}


def load_mapping(name_or_path: str | None) -> Mapping:
    """A preset by its name, a mapping file by its path, or the native format for None."""
    if name_or_path is None:
        return Mapping()
    path = PRESETS.get(name_or_path.lower(), Path(name_or_path))
    if not path.exists():
        raise InputError(f"--mapping {name_or_path} is neither a file nor a preset ({', '.join(PRESETS)})")
    saved = read_toml(path)
    version = saved.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has format_version {version}, which needs a newer softcell")
    if isinstance(saved.get("schema_file"), str):
        saved["schema_file"] = str(path.absolute().parent / saved["schema_file"])
    return checked_mapping(saved, str(path))


def checked_mapping(saved: dict[str, Any], name: str) -> Mapping:
    try:
        return Mapping.model_validate(saved)
    except ValidationError as error:
        first = error.errors()[0]
        cause = "there is no such key" if first["type"] == "extra_forbidden" else first["msg"]
        where = ".".join(map(str, first["loc"][:2]))
        raise InputError(": ".join(filter(None, [name, where, cause.removeprefix("Value error, ")]))) from None
