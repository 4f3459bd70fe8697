import subprocess
import sys
from pathlib import Path

from tests.deploy.image import DOCKERFILE, final_stage


def test_hadolint_passes():
    hadolint = Path(sys.executable).with_name("hadolint")
    subprocess.run([hadolint, "--failure-threshold=style", DOCKERFILE], check=True)


def test_the_final_stage_is_slim_and_not_root():
    stage = final_stage()
    assert "-slim-" in stage["FROM"]
    assert "RUN" not in stage
    assert all(int(number) > 0 for number in stage["USER"].split(":"))
