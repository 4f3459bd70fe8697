"""Fuzzes the checked build, which has the sanitizers and the engine's assertions."""

import argparse
import subprocess
import sys

from tests.fuzz.build import FOLDER, ROOT, build, environment

CANARIES = {
    "overrun": "AddressSanitizer: heap-buffer-overflow",
    "overflow": "runtime error: signed integer overflow",
    "leak": "LeakSanitizer: detected memory leaks",
    "index": "IndexError",
    "invariant": "Fatal Python error",
    "unraisable": "ValueError",
}
# Time for the imports and the last case. A worker that takes longer is in an endless loop.
GRACE_SECONDS = 300


def work(*arguments, seconds=0, **options):
    command = [sys.executable, "-P", "-m", "tests.fuzz.worker", *map(str, arguments)]
    timeout = seconds + GRACE_SECONDS
    return subprocess.run(command, cwd=ROOT, env=environment(), timeout=timeout, **options)


def prove_checks():
    """A build whose checks were off would pass every case, so each check must catch a fault."""
    for fault, report in CANARIES.items():
        result = work("canary", fault, capture_output=True, text=True)
        if result.returncode == 0 or report not in result.stderr or "canary" not in result.stderr:
            sys.exit(f"{result.stderr}\nThe checked build missed the deliberate fault {fault!r}.")
    print(f"The checked build caught each deliberate fault: {', '.join(CANARIES)}.", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="after the build (default 60)")
    parser.add_argument("--seed", type=int, default=0, help="of the first case (default 0)")
    parser.add_argument("--target", choices=["events", "state", "hubs", "envelope", "wire", "rows"])
    options = parser.parse_args()
    build()
    prove_checks()
    targets = [options.target] if options.target else []
    try:
        work(options.seconds, options.seed, *targets, seconds=options.seconds, check=True)
    except subprocess.SubprocessError as error:
        case = (FOLDER / "case").read_text()
        sys.exit(f"{error}\nTo repeat the last case: python -m tests.fuzz --seconds 0 {case}")


if __name__ == "__main__":
    main()
