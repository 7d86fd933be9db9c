"""What a mapping says of a table: the columns that it names, and the units that they state."""

import re
from typing import Any

from schemas.mapping import EACH, UNITS, Mapping
from sensor_core.samples import MEASUREMENTS
from services.errors import InputError
from services.ingest.columns.names import FIELDS, Heading, ending_unit, key, unit_of
from services.ingest.doubt import DoubtError
from services.ingest.records.signals import where_columns
from services.ingest.samples.direction import STATE
from services.ingest.tables.table import ELAPSED, Columns

# What is written beside a column in place of a unit: a dash, an index, a selector or a time's format.
NO_UNIT = re.compile(r"\W*|\d+|.*[:=].*|.*(utc|gmt|local|iso|unix|epoch|yy).*", re.IGNORECASE)


def edited(mapping: Mapping, table: str, **keys: Any) -> Mapping:
    saved = mapping.model_dump(by_alias=True, exclude_defaults=True)
    return Mapping.model_validate(saved | ({table: saved.get(table, {}) | keys} if table else keys))


def is_open(mapping: Mapping, field: str) -> bool:
    """Whether the mapping leaves it to us to find the field."""
    source = getattr(mapping, field)
    return source.path is None and not getattr(source, "value", None) and not getattr(source, "parts", None)


def for_documents(mapping: Mapping) -> Mapping:
    """With our own names for the fields that it leaves open, and with the units that its paths end in."""
    for field in FIELDS:
        source = getattr(mapping, field)
        if is_open(mapping, field):
            mapping = edited(mapping, field, **{"from": field})
        elif len(source.paths) == 1 and not getattr(source, "where", None):
            mapping = edited(mapping, field, **stated_unit(field, Heading(source.paths[0]), source))
    return mapping


def columns_of(mapping: Mapping) -> Columns:
    """What a completed mapping reads. The parts of a time are `timestamp0`, `timestamp1` and so on."""
    columns = {f"timestamp{number}": [part] for number, part in enumerate(mapping.timestamp.parts)}
    columns |= {field: paths for field in FIELDS if (paths := getattr(mapping, field).paths)}
    columns |= {ELAPSED: [mapping.timestamp.plus]} if mapping.timestamp.plus else {}
    for field in [field for field in MEASUREMENTS if field in columns]:
        columns |= where_columns(field, getattr(mapping, field))
    return columns | ({STATE: [mapping.current_a.state]} if mapping.current_a.state and "current_a" in columns else {})


def enters_lists(columns: Columns) -> bool:
    return any(EACH in path for paths in columns.values() for path in paths)


def named(setting: str, names: list[str], headings: list[Heading], required: bool) -> Heading | None:
    """The first of the mapping's columns that is there: as spelt, or else in any case and spacing, or with a unit."""
    for name in names:
        found = (
            [heading for heading in headings if heading.name == name]
            or [heading for heading in headings if key(heading.name) == key(name)]
            or [heading for heading in headings if key(heading.bare) == key(name)]
        )
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are called {name!r} ({setting}); rename all but one")
        if found:
            return found[0]
    if required:
        raise InputError(f"there is no column {' or '.join(map(repr, names))} ({setting}); {listed(headings)}")
    return None


def listed(headings: list[Heading]) -> str:
    most = 30
    names = [repr(heading.name[:60]) for heading in headings if heading.name]
    return f"there are {', '.join(names[:most]) or 'none'}" + (f" and {len(names) - most} more" * (len(names) > most))


def stated_unit(field: str, heading: Heading, source: Any) -> dict[str, str]:
    """The unit that the column states, where the mapping has none."""
    if field not in UNITS or source.unit or getattr(source, "format", None):
        return {}
    ours = next(iter(UNITS[field]))
    ending, noted = ending_unit(field, heading.bare), unit_of(field, heading.noted_unit)
    unit = noted or ending
    if source.model_fields_set & {"scale", "offset"}:
        if unit not in (None, ours):
            raise DoubtError(f"{heading.name!r} is in {unit} and also has a scale or offset", field, unit=ours)
        return {}
    if ending and noted and ending != noted:
        raise DoubtError(f"{heading.name!r} is said to be in both {ending} and {noted}", field, unit=noted)
    if not noted and not NO_UNIT.fullmatch(heading.noted_unit):
        cause = f"{heading.name!r} is in {heading.noted_unit!r}, which is none of {', '.join(UNITS[field])}"
        raise DoubtError(cause, field, unit=unit or ours)
    return {"unit": unit} if unit else {}
