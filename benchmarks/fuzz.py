"""Coverage-guided fuzzing of softcell's own parsers: `python -m benchmarks.fuzz TARGET [--seconds N]`.

It needs the `test` and `fuzz` extras. A target may refuse its input in its own way; any other exception is a finding,
and the input is saved under `--findings`. tests/services/ingest/test_fuzzed.py keeps those found so far.
"""

import argparse
import logging
import os
import sys
import tempfile
import traceback
from pathlib import Path

import atheris

import services.simulator  # noqa: F401  # before the rest, since numba cannot compile what is instrumented

os.environ["POLARS_MAX_THREADS"] = "1"  # on a few rows, waking other threads is most of the cost

with atheris.instrument_imports(include=["services", "schemas"]):
    from tests.services.ingest.fuzz_targets import TARGETS, seeds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--findings", type=Path, default=Path("findings"))
    options = parser.parse_args()
    logging.disable()
    (corpus := options.findings / f"corpus-{options.target}").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(options.target)):
        (corpus / f"seed-{number}").write_bytes(seed)
    seen: set[str] = set()
    scratch = Path(tempfile.mkdtemp(dir=options.findings))

    def attempt(content: bytes) -> None:
        try:
            TARGETS[options.target](content, scratch)
        except Exception as error:  # go on, so that one run shows every kind
            own = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame.filename
            ]
            if (kind := f"{type(error).__name__}-{Path(own[-1].filename).stem}-{own[-1].lineno}") not in seen:
                seen.add(kind)
                (options.findings / f"{options.target}-{kind}").write_bytes(content)
                print(f"FINDING {kind}: {error!r:.200}", flush=True)

    limits = [f"-max_total_time={options.seconds}", "-timeout=30", "-rss_limit_mb=2000", "-verbosity=0"]
    atheris.Setup(
        [sys.argv[0], str(corpus), *limits, "-print_final_stats=1", f"-artifact_prefix={options.findings}/"], attempt
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
