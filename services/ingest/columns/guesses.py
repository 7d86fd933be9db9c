"""What the data says of columns that have no usual name. Each guess is raised as a doubt, never taken in silence."""

import re

import numpy as np

from schemas.mapping import EACH, UNITS
from services.errors import InputError
from services.ingest.columns.candidates import Candidate
from services.ingest.columns.choosing import HIGHEST_CELL_V, Chooser, nearness
from services.ingest.columns.evidence import ways
from services.ingest.columns.names import words
from services.ingest.doubt import DoubtError
from services.ingest.samples.direction import way_of

STATE_NAME = re.compile(r"\b(state|status|mode|md|type|direction|step( name)?|ox red)$|状态|类型|工步")
MOST_STATES = 30
OFFSETS = "for offsets from a base time, give timestamp.from, timestamp.plus and timestamp.plus_unit in a --mapping"
SMOOTHER = 0.5  # how much of the voltage's movement is left once batteries are told apart
# The medians that a column may have, in any unit that the checks could then find.
PLAUSIBLE = {"temperature_c": (-40, 350), "ambient_c": (-60, 330), "bms_soc": (0, 1000)}


def doubt_optional(chooser: Chooser, field: str, voltage: Candidate) -> None:
    used = [chooser.taken(each) for each in UNITS]
    found = [each for each in chooser.likely(field) if each not in used and not each.is_aside(field)]
    low, high = PLAUSIBLE.get(field, (1, min(HIGHEST_CELL_V, chooser.size(voltage) / 1.5)))
    found = [
        each
        for each in found
        if low <= chooser.size(each, field) <= high and not re.search(r"\b(limit|target)", words(each.name))
    ]
    if field == "temperature_c":  # the hottest matters most
        found.sort(key=lambda each: ("max" not in words(each.name), "min" in words(each.name)))
    if found:
        raise DoubtError(f"{found[0].name!r} is no usual name, but looks like {field}", field, **found[0].keys(field))


def doubt_id(chooser: Chooser, voltage: Candidate, probing: bool) -> None:
    """Batteries that are read as one give a voltage that leaps between theirs."""
    preview, time_s, volts = chooser.preview, chooser.time_s(voltage), voltage.values(chooser.preview)
    rows, keyed = np.flatnonzero(np.isfinite(time_s)), chooser.taken("battery_id")
    keys = preview.groups(keyed.paths[0]) if keyed else np.zeros(len(time_s))
    rows = rows[np.lexsort((time_s[rows], keys[rows]))]
    named = [each for each in chooser.ids() if nearness(each, voltage)[0] >= 0 and each != keyed]
    for each in named + (chooser.columns[:200] if probing or EACH in voltage.paths[0] else []):
        owners = preview.groups(each.paths[0])[rows]
        if each not in named and np.isfinite(preview.numbers(each.paths[0])).any():
            continue
        if 1 < len(np.unique(owners)) <= len(rows) / 3:
            order = np.argsort(owners, kind="stable")
            apart = np.abs(np.diff(volts[rows][order]))[np.diff(owners[order]) == 0].mean()
            alternate = (np.diff(owners) != 0).mean() > 0.3
            if apart < SMOOTHER * np.abs(np.diff(volts[rows])).mean() and (alternate or each in named):
                if len(set(zip(keys[rows], owners, strict=True))) > len(set(owners)):
                    raise InputError(
                        f"{each.name!r} seems to tell a vehicle's batteries apart, but is no id by itself; "
                        "take one of them with a `where` for each field in a --mapping"
                    )
                raise DoubtError(
                    f"{each.name!r} seems to tell several batteries apart", "battery_id", **{"from": each.paths[0]}
                )
    if named and probing and not keyed:
        raise DoubtError(
            f"{named[0].name!r} is no usual name, but looks like the battery's id",
            "battery_id",
            **{"from": named[0].paths[0]},
        )


def check_own_times(chooser: Chooser, voltage: Candidate) -> None:
    """Of a list of samples that all take the time around it, only the first would count."""
    time_s, volts = chooser.time_s(voltage), voltage.values(chooser.preview)
    rows = np.column_stack([chooser.owners(len(time_s)), time_s, volts])[np.isfinite(time_s)]
    if chooser.taken("battery_id") and 2 * len(np.unique(rows[:, :2], axis=0)) <= len(np.unique(rows, axis=0)) > 1:
        raise InputError(f"the items of {voltage.paths[0]!r} share one time and id; {OFFSETS}")


def state_column(chooser: Chooser, current: Candidate, voltage: Candidate) -> str | None:
    """For a current that is never negative: the column whose words give its sign. Raises where it has lost its sign."""
    preview, amperes = chooser.preview, current.values(chooser.preview)
    if (amperes < 0).any() or not (amperes > 0).any():
        return None
    few = [name for name in preview.names[:200] if preview.text(name).n_unique() <= MOST_STATES]
    for name in filter(lambda name: STATE_NAME.search(words(name)), few):
        loaded = preview.text(name).filter(amperes > 0).drop_nulls()
        meanings = {state: way_of(state) for state in loaded.unique()}
        if 2 * sum(meanings[state] in (1, -1) for state in loaded) > len(loaded) or -1 in meanings.values():
            return name
    time_s = np.fmax(chooser.time_s(current), chooser.time_s(voltage))
    way = ways(time_s, chooser.owners(len(time_s)), amperes, voltage.values(preview))
    if not ((way > 0).any() and (way < 0).any()):
        return None
    cause = f"{current.name!r} is never negative, though the voltage both rises and falls under it"
    for name in sorted(few, key=lambda name: (not STATE_NAME.search(words(name)), preview.text(name).n_unique())):
        rising, falling = (sorted(preview.text(name).filter(way == each).drop_nulls().unique()) for each in (1, -1))
        if rising and falling and not set(rising) & set(falling) and name not in current.paths + voltage.paths:
            raise DoubtError(
                f"{cause}, as {name!r} says", "current_a", state=name, charging=rising, discharging=falling
            )
    raise InputError(
        f"{cause}; name the column that gives its direction with current_a.state in a --mapping, or none with ''"
    )
