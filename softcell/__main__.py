"""The `softcell` command."""

import sys

from softcell._shadowing import shadowing


def main() -> None:
    if problem := shadowing():
        print("softcell:", problem, file=sys.stderr)
        sys.exit(2)
    from services.cli import app

    app.main()


if __name__ == "__main__":
    main()
