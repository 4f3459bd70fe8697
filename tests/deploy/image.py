"""What the Dockerfile says."""

import shlex
from pathlib import Path

PROJECT = Path(__file__).parents[2]
DOCKERFILE = PROJECT / "Dockerfile"


def instructions():
    lines = DOCKERFILE.read_text().replace("\\\n", " ").splitlines()
    return [line.split(maxsplit=1) for line in lines if line.strip() and not line.startswith("#")]


def final_stage():
    """The last stage's instructions, by keyword."""
    steps = instructions()
    return dict(steps[max(i for i, (keyword, _) in enumerate(steps) if keyword == "FROM") :])


def image_environment():
    return dict(pair.split("=", 1) for pair in shlex.split(final_stage()["ENV"]))
