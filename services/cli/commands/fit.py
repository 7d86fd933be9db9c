"""`softcell fit`."""

from pathlib import Path
from typing import Annotated

import typer

from services.cli import options


def run(
    context: typer.Context,
    files: options.Files,
    chemistry: options.Chemistry,
    capacity_ah: options.CapacityAh,
    out: Annotated[Path, typer.Option(help="The profile to write. Its report goes beside it, as .html.")],
    series: options.Series = None,
    v_min: options.VMin = None,
    v_max: options.VMax = None,
    mapping: options.Mapping = None,
    battery_type: Annotated[
        str | None, typer.Option(help="The type's name, as messages give it. By default the data's, or the file's.")
    ] = None,
    as_new_ah: Annotated[
        float | None, typer.Option(help="The usable capacity at SoH 100 %, if this battery is worn.")
    ] = None,
    reference_c: Annotated[
        float, typer.Option(help="The C-rate of the capacity test that SoH stands for.", min=0.01, max=10)
    ] = 1,
    evaluations: Annotated[int, typer.Option(help="The learner's budget.", min=6)] = 120,
    pulse_test: Annotated[
        bool, typer.Option("--pulse-test", help="The data is a pulse test: start from the circuit found at each step.")
    ] = False,
    set: options.Set = None,
) -> None:
    """Learn a battery type's profile from ordinary telemetry."""
    from rich.console import Console

    from services.ingest.mapping import load_mapping
    from services.offline.profile_files import check_as_new, check_possible, describe_fit, write_profile
    from services.offline.recordings import read_recordings
    from services.processing.fitting import fit_profile
    from services.processing.profiles import describe_battery

    check_as_new(as_new_ah)
    battery, reading = describe_battery(chemistry, capacity_ah, series, v_min, v_max), load_mapping(mapping)
    settings = options.sensor_settings(context, set, **reading.sensor_settings())
    with Console(stderr=True).status("Reading") as status:
        recordings = read_recordings(files, reading)
        print(recordings.tally.summary())
        recordings.tally.check()
        status.update("Fitting")
        name = battery_type or recordings.battery_type or out.stem
        fitted = fit_profile(recordings.samples, battery, settings, name, as_new_ah, reference_c, evaluations)
        if pulse_test:
            from services.offline.pulse_test import fit_pulse_test

            fitted = fit_pulse_test(fitted, recordings.samples, as_new_ah, evaluations)
    check_possible(fitted.profile)
    report = describe_fit(fitted, recordings.notes)
    report_path = write_profile(out, fitted.profile, report)
    for label, fact in report.facts:
        print(f"{label:26}{fact}")
    for advice in report.advice:
        print(f"Note: {advice}")
    print(f"Wrote {out} and {report_path}")
