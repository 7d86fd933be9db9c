"""Finds the command, gives its options their other sources, and turns errors into one line."""

import gc
import importlib
import os
import pkgutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from services.cli import commands
from services.cli.config import configure_logging, read_settings_file
from services.errors import InputError

SUMMARY = "State of charge and health for every battery in a fleet, from its current, voltage and temperature."
OBJECTS_BETWEEN_COLLECTIONS = 100_000  # Python's own is 700


def common(
    context: typer.Context,
    config: Annotated[
        Path | None, typer.Option(help="A TOML file of options, at the top level or in a table named for a command.")
    ] = None,
    log_json: Annotated[bool | None, typer.Option(help="Write logs as JSON lines.")] = None,
    log_level: Annotated[str | None, typer.Option(help="debug, info (the default), warning or error.")] = None,
) -> None:
    saved = read_settings_file(config, context.invoked_subcommand or "", command_options) if config else {}
    context.obj = saved.pop("sensor", {})
    context.default_map = {context.invoked_subcommand or "": saved}
    configure_logging(
        as_json=bool(saved.get("log_json")) if log_json is None else log_json,
        level=log_level or str(saved.get("log_level", "info")),
    )


def command_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(commands.__path__)]


def command_options() -> dict[str, set[str]]:
    """Every command's option names, with the common ones under the empty name."""
    group = build(command_names())
    return {name: {param.name for param in command.params} for name, command in {"": group, **group.commands}.items()}


def build(names: list[str]) -> Any:
    app = typer.Typer(help=SUMMARY, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(common)
    for name in names:
        app.command(name)(importlib.import_module(f"{commands.__name__}.{name}").run)
    group: Any = typer.main.get_command(app)
    for command in (group, *group.commands.values()):
        for param in command.params:
            if param.param_type_name == "option":
                param.envvar = "SOFTCELL_" + param.opts[0].removeprefix("--").replace("-", "_").upper()
    return group


def run(arguments: list[str]) -> int:
    """Run one command line and give its exit status."""
    names = command_names()
    # Loading only the command that was asked for keeps start-up short.
    group = build(arguments[:1] if arguments and arguments[0] in names else names)
    try:
        status = group.main(arguments or ["--help"], prog_name="softcell", standalone_mode=False)
    except InputError as error:
        return complain(str(error))
    except typer.Abort:
        return 130
    except typer.TyperException as error:
        return complain(error.format_message())
    return status if isinstance(status, int) else 0


def complain(message: str) -> int:
    print("softcell:", " ".join(message.split()), file=sys.stderr)
    return 2


def main() -> None:
    # The matrices are small: more threads only spin, and they would make results depend on the number of cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading makes half a million objects that all stay. Collecting among them was a third of a start and an exit.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
