"""The Dockerfile, built and run by buildah. It needs Debian, and root."""

import json
import re
import signal
from pathlib import Path

import psutil
import pytest
from packaging.utils import canonicalize_name

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.process import Child
from tests.api.support import ENABLED, TOKEN
from tests.harness.events import EventStream
from tests.harness.waiting import PATIENCE, wait_until
from tests.harness.worker import ROOT, http_get
from tests.interop.buildah import Buildah


def unpinned(files):
    """The installed packages whose versions constraints.txt does not list."""
    pins = {line.partition(" ")[0] for line in (ROOT / "constraints.txt").read_text().splitlines()}
    found = (path.stem.split("-") for path in files if path.suffix == ".dist-info")
    versions = {canonicalize_name(name): version for name, version in found}
    return {name for name, version in versions.items() if f"{name}=={version}" not in pins}


@pytest.mark.timeout(2400)
def test_the_image_serves_as_no_root_writes_no_file_and_stops_on_sigterm(tmp_path, deployment):
    with Buildah(tmp_path) as buildah:
        image = buildah.build()
        before = image.files()
        assert not [path for path in before if path.name in ("Cython", "pip", "gcc")]
        assert unpinned(before) == {"streamcover", "dumb-init"}
        port = free_port()
        variables = deployment.variables(http_host=LOOPBACK, http_port=port, **ENABLED)
        assert not image.healthy(variables)
        container = Child(image.command(variables), tmp_path / "service.log")
        try:
            wait_until(lambda: container.status is not None or image.healthy(variables), "health")
            assert container.status is None
            deployment.send(EventStream().take(500))
            deployment.judge.check()

            url = f"http://{LOOPBACK}:{port}/"
            _, graphs = http_get(f"{url}v2/graphs", {"Authorization": f"Bearer {TOKEN}"})
            copies = sum(graph["copies"] for graph in json.loads(graphs)["graphs"])
            assert copies == sum(deployment.judge.cover().values()) > 0
            files = re.findall(r'"(page/[^"]+)"', http_get(url)[1])
            assert {http_get(url + name)[0] for name in files} == {200}

            family = psutil.Process(container.pid).children(recursive=True)
            [init] = [p for p in family if Path(p.cmdline()[0]).name == "dumb-init"]
            assert {p.uids().real for p in [init, *init.children()]} == {65532}
            init.send_signal(signal.SIGTERM)
            assert container.wait(PATIENCE) == 0
        finally:
            container.kill()
            print(container.output())
        assert image.files() == before
