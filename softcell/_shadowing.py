"""softcell's other packages have common names, and a project's own package of such a name hides ours."""

import os
from importlib.util import find_spec

PACKAGES = ("services", "schemas", "sensor_core")


def shadowing() -> str | None:
    """The line that says so, if one is hidden."""
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in PACKAGES:
        spec = find_spec(name)
        if spec and os.path.realpath(spec.origin or "") != os.path.realpath(os.path.join(home, name, "__init__.py")):
            return (
                f"{spec.origin or name} hides softcell's own package {name!r}; rename it or move it inside a package "
                "of yours, or use softcell where it is not on Python's path"
            )
    return None
