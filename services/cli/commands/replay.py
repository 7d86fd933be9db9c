"""`softcell replay`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from services.cli import options


def run(
    context: typer.Context,
    files: options.Files,
    out: Annotated[Path, typer.Option(help="The folder for the records and report.html.")],
    profile: options.Profile = None,
    mapping: options.Mapping = None,
    chemistry: options.Chemistry = None,
    capacity_ah: options.CapacityAh = None,
    series: options.Series = None,
    v_min: options.VMin = None,
    v_max: options.VMax = None,
    set: options.Set = None,
    jobs: Annotated[
        int | None, typer.Option(help="How many processes share the batteries; by default, one a core.", min=1)
    ] = None,
    format: Annotated[Literal["jsonl", "parquet"], typer.Option(help="Of the files of records.")] = "jsonl",
) -> None:
    """Run the sensor over files, with no broker. It gives the same records as the worker."""
    from functools import partial

    from rich.console import Console

    from services.ingest.files import read_files
    from services.ingest.mapping import load_mapping
    from services.offline.cores import usable_cores
    from services.offline.replay import replay
    from services.processing.processor import Processor
    from services.processing.profiles import choose_profiles

    reading, jobs = load_mapping(mapping), jobs or usable_cores()
    settings = options.sensor_settings(context, set, **reading.sensor_settings())
    profiles = choose_profiles(profile, chemistry, capacity_ah, series, v_min, v_max)
    with Console(stderr=True).status("Replaying") as status:
        result = replay(
            lambda early: read_files(files, reading, keeps_mistimed=True, early=early),
            partial(Processor, profiles, settings),
            out,
            lambda rows: status.update(f"{rows:,} rows replayed"),
            jobs,
            as_parquet=format == "parquet",
        )
    print(result.tally.summary())
    print(f"{result.summary()} See {out / 'report.html'}")
    result.check()
