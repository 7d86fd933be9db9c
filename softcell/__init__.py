"""State of charge and health for every battery in a fleet. docs/python.md is the guide.

    profile = softcell.fit(frame, chemistry="nmc", capacity_ah=150, series=96)
    result = softcell.replay(frame, profile)

Each name is loaded when it is first used, so importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from softcell._shadowing import shadowing

if TYPE_CHECKING:
    from schemas.records import Alert, Estimate, Health
    from schemas.rejected import Rejected
    from schemas.telemetry import Telemetry
    from services.errors import InputError
    from services.worker.faust_runtime import mount as mount
    from softcell._fit import fit
    from softcell._profile import Profile
    from softcell._replay import Replay, replay
    from softcell._report import Report
    from softcell._sensor import Records, Sensor

# Without `mount`, so that `import *` needs no Faust.
__all__ = [
    "Alert",
    "Estimate",
    "Health",
    "InputError",
    "Profile",
    "Records",
    "Rejected",
    "Replay",
    "Report",
    "Sensor",
    "Telemetry",
    "fit",
    "replay",
]

_MODULES = {
    "schemas.records": ("Alert", "Estimate", "Health"),
    "schemas.rejected": ("Rejected",),
    "schemas.telemetry": ("Telemetry",),
    "services.errors": ("InputError",),
    "services.worker.faust_runtime": ("mount",),
    "softcell._fit": ("fit",),
    "softcell._profile": ("Profile",),
    "softcell._replay": ("Replay", "replay"),
    "softcell._report": ("Report",),
    "softcell._sensor": ("Records", "Sensor"),
}


def _load(name: str) -> Any:
    module = next((module for module, names in _MODULES.items() if name in names), None)
    if module is None:
        raise AttributeError(f"module 'softcell' has no attribute {name!r}")
    if problem := shadowing():
        raise ImportError(problem)
    try:
        globals()[name] = getattr(import_module(module), name)
    except ModuleNotFoundError as error:
        if error.name != "faust":
            raise
        raise ImportError("softcell.mount needs Faust: pip install 'softcell[faust]'") from None
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # which would otherwise take any misspelt name for a member
    __getattr__ = _load
