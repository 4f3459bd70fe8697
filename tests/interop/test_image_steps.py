"""The Dockerfile's steps, which compile the engine afresh."""

import signal
import subprocess

import pytest

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.process import Child
from tests.deploy.image import Builder
from tests.harness.events import EventStream
from tests.harness.waiting import PATIENCE, wait_until


@pytest.mark.timeout(900)
def test_the_build_steps_give_a_service_that_writes_no_file_and_stops_on_sigterm(
    tmp_path, deployment
):
    (tmp_path / "image").mkdir()
    image = Builder(tmp_path / "image").build()
    before = image.files()
    assert not [path for path in before if path.name in ("Cython", "pip", "tests")]
    variables = deployment.variables(http_host=LOOPBACK, http_port=free_port())
    options = image.options(**variables)

    def healthy():
        return subprocess.run(image.health_check(), capture_output=True, **options).returncode == 0

    assert not healthy()
    service = Child(image.entry_point(), tmp_path / "service.log", **options)
    try:
        wait_until(lambda: service.status is not None or healthy(), "health", interval=0.5)
        assert service.status is None
        deployment.send(EventStream().take(500))
        deployment.judge.check()
        assert deployment.judge.cover()
        service.send(signal.SIGTERM)
        assert service.wait(PATIENCE) == 0
    finally:
        service.kill()
        print(service.output())
    assert image.files() == before
