"""Options that several commands share. An argument's name must match its flag, for the settings file to find it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from services.cli.config import chosen_settings
from services.errors import InputError

if TYPE_CHECKING:
    from schemas.settings import SensorSettings

BATTERY = "The battery"

Files = Annotated[
    list[Path], typer.Argument(help="Telemetry: CSV, TSV, JSON Lines, Parquet or xlsx, or gzips of them.")
]
Mapping = Annotated[str | None, typer.Option(help="A mapping file, or a preset's name, for other formats than ours.")]
Profile = Annotated[Path | None, typer.Option(help="A profile from `softcell fit`, or a folder of them.")]
Chemistry = Annotated[
    Literal["lfp", "nmc", "nca", "lco"] | None,
    typer.Option(help="Picks the starting curve.", case_sensitive=False, rich_help_panel=BATTERY),
]
CapacityAh = Annotated[float | None, typer.Option(help="The nameplate capacity.", rich_help_panel=BATTERY)]
Series = Annotated[int | None, typer.Option(help="Cells in series; 1 if not given.", min=1, rich_help_panel=BATTERY)]
VMin = Annotated[float | None, typer.Option(help="Lower voltage limit of one cell.", rich_help_panel=BATTERY)]
VMax = Annotated[float | None, typer.Option(help="Upper voltage limit of one cell.", rich_help_panel=BATTERY)]
Set = Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="A sensor setting; see docs/settings.md.")]


def sensor_settings(context: typer.Context, assignments: list[str] | None, **from_mapping: Any) -> "SensorSettings":
    """`--set` overrides the environment, which overrides the settings file, which overrides the mapping."""
    given: dict[str, Any] = {}
    for assignment in assignments or []:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        given[name.strip().replace("-", "_")] = value.strip()
    return chosen_settings(from_mapping | (context.obj or {}), given)
