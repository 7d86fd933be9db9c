"""A battery type's profile, with the ways to and from its file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import PrivateAttr

from schemas import profile as stored
from schemas.profile_limits import impossible_values
from services.errors import InputError
from services.processing.profiles import Profiles, choose_profiles, describe_battery, generic_profile, read_profile
from softcell._arguments import Chemistry, PathLike, as_the_command
from softcell._report import Report

ProfileLike = stored.Profile | Sequence[stored.Profile] | PathLike


class Profile(stored.Profile):
    """What `fit` learns of a battery type. Its fields are those of the file that `softcell fit` writes."""

    _report: Report | None = PrivateAttr(None)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        with as_the_command():
            return cls(**dict(read_profile(Path(path))))

    @classmethod
    def generic(
        cls,
        *,
        chemistry: Chemistry,
        capacity_ah: float,
        series: int = 1,
        v_min: float | None = None,
        v_max: float | None = None,
    ) -> Self:
        """The chemistry's usual curve, for when there is nothing to fit yet."""
        with as_the_command():
            return cls(**dict(generic_profile(described(chemistry, capacity_ah, series, v_min, v_max))))

    def save(self, path: PathLike) -> None:
        try:
            Path(path).write_text(self.model_dump_json(indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    @property
    def report(self) -> Report | None:
        """What was learnt and how well it follows the data; None unless the profile comes straight from `fit`."""
        return self._report

    def _repr_html_(self) -> str | None:
        return self._report._repr_html_() if self._report else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, stored.Profile) and self.model_dump() == other.model_dump()


def described(
    chemistry: str, capacity_ah: float, series: int, v_min: float | None, v_max: float | None
) -> stored.Battery:
    """With the checks that the command line makes of its own options."""
    if str(chemistry).lower() not in get_args(Chemistry):
        raise InputError(f"chemistry must be one of {', '.join(get_args(Chemistry))}, not {chemistry!r}")
    if series == 0:
        raise InputError("series must be at least 1")
    return describe_battery(chemistry.lower(), capacity_ah, series, v_min, v_max)


def fleet_of(profile: ProfileLike) -> Profiles:
    if isinstance(profile, str | os.PathLike):
        return choose_profiles(Path(profile), None, None, None, None, None)
    profiles: list[Any] = list(profile) if isinstance(profile, Sequence) else [profile]
    if not profiles or not all(isinstance(each, stored.Profile) for each in profiles):
        raise InputError("profile must be a Profile, a list of them, or the path of a profile or of a folder of them")
    for each in profiles:  # it may have been edited since it was checked
        for problem in impossible_values(each):
            raise InputError(f"the profile {each.battery_type!r}: {problem}")
    try:
        return Profiles(profiles)
    except ValueError as error:
        raise InputError(f"a profile cannot be used: {error}") from None
