"""`softcell.fit`."""

import logging
from typing import TYPE_CHECKING

from services.errors import InputError
from services.ingest.files import NamedFrame
from services.offline.profile_files import check_as_new, check_possible, describe_fit
from services.offline.recordings import read_recordings
from services.page.fit_report import fit_document
from services.processing.fitting import EVALUATIONS, fit_profile
from softcell._arguments import Chemistry, MappingLike, Settings, as_arguments, as_the_command, reading
from softcell._frames import as_polars
from softcell._profile import Profile, described
from softcell._report import Report

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

logger = logging.getLogger("softcell")


def fit(
    frame: "pd.DataFrame | pl.DataFrame",
    *,
    chemistry: Chemistry,
    capacity_ah: float,
    series: int = 1,
    v_min: float | None = None,
    v_max: float | None = None,
    battery_type: str | None = None,
    as_new_ah: float | None = None,
    reference_c: float = 1,
    evaluations: int = EVALUATIONS,
    mapping: MappingLike = None,
    settings: Settings = None,
) -> Profile:
    """Learn a battery type's profile from ordinary telemetry, as `softcell fit` does.

    `capacity_ah` is the nameplate's, and `v_min` and `v_max` are one cell's. `as_new_ah` is the usable capacity at
    SoH 1, if this battery is worn. What the data could not show is logged as warnings, and is in `Profile.report`.
    Raises InputError, with the cause, where the data cannot give a profile.
    """
    with as_the_command():
        check_as_new(as_new_ah)
        if not (0.01 <= reference_c <= 10 and evaluations >= 6):
            raise InputError("reference_c must be from 0.01 to 10, and evaluations at least 6")
        battery = described(chemistry, capacity_ah, series, v_min, v_max)
        fields, sensor = reading(mapping, settings)
        recordings = read_recordings([NamedFrame("battery", as_polars(frame))], fields)
        recordings.tally.check()
        name = battery_type or recordings.battery_type or battery.chemistry
        fitted = fit_profile(recordings.samples, battery, sensor, name, as_new_ah, reference_c, evaluations)
        check_possible(fitted.profile)
        report = describe_fit(fitted, recordings.notes)
    for note in [recordings.tally.summary()] * bool(recordings.tally.rejected.total()) + report.advice:
        logger.warning("%s", as_arguments(note))
    profile = Profile(**dict(fitted.profile))
    profile._report = Report(fit_document(report))
    return profile
