"""The service as a real process."""

import os
import re
import signal
import sys
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.process import Child
from tests.harness.waiting import PATIENCE, wait_until

ROOT = Path(__file__).resolve().parents[2]
_LOOP_ERROR = re.compile(
    r".*(?:exception was never retrieved|Exception in callback|Task was destroyed but).*"
)
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def clean_environment():
    return {k: v for k, v in os.environ.items() if not k.startswith("STREAMCOVER_")}


def http_get(url, headers=None):
    """The status and the text of the reply. The status is None if nothing answers."""
    try:
        with DIRECT.open(urllib.request.Request(url, headers=headers or {}), timeout=30) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as reply:
        with reply:
            return reply.code, reply.read().decode()
    except OSError as error:
        return None, str(error)


class Worker(Child):
    """Runs `python -m streamcover run`, or `python -m LAUNCHER... run`."""

    def __init__(self, log, env, *, arguments=(), launcher=("streamcover",), python=sys.executable):
        env = {"STREAMCOVER_HTTP_PORT": str(free_port()), **env}
        self.log_path = log
        self.port = int(env["STREAMCOVER_HTTP_PORT"])
        self.url = f"http://{LOOPBACK}:{self.port}"
        command = [python, "-m", *launcher, "run", *arguments]
        super().__init__(command, log, env=env, cwd=ROOT)

    def get(self, path, headers=None):
        return http_get(self.url + path, headers)

    def samples(self):
        """Every sample on /metrics. None are there before the server is up."""
        status, text = self.get("/metrics")
        families = text_string_to_metric_families(text) if status == 200 else ()
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the matching samples, or None if there are none."""
        wanted = {label: str(value) for label, value in labels.items()}.items()
        values = [s.value for s in self.samples() if s.name == name and wanted <= s.labels.items()]
        return sum(values) if values else None

    def partitions(self):
        """The partitions whose cover this worker reports on."""
        costs = (s for s in self.samples() if s.name == "streamcover_cover_cost")
        return {int(sample.labels["partition"]) for sample in costs}

    def wait_for(self, condition, what, timeout=PATIENCE):
        """Like `wait_until`, but it fails at once if the worker exits first."""

        def met():
            status = self.status
            value = condition()
            assert value or status is None, f"exit status {status} before {what}:\n{self.tail()}"
            return value

        return wait_until(met, what, timeout)

    def wait_ready(self):
        self.wait_for(lambda: self.get("/readyz")[0] == 200, "the worker is ready")
        return self

    def wait_for_log(self, pattern):
        return self.wait_for(lambda: re.search(pattern, self.output()), f"{pattern!r} is logged")

    def wait_exit(self, timeout=PATIENCE):
        status = self.wait(timeout)
        assert status is not None, f"the worker still runs after {timeout:g} s:\n{self.tail()}"
        return status

    def terminate(self, timeout=PATIENCE):
        """SIGTERM. Returns the exit status."""
        self.send(signal.SIGTERM)
        return self.wait_exit(timeout)

    def freeze(self):
        self.send(signal.SIGSTOP)

    def thaw(self):
        self.send(signal.SIGCONT)

    def tail(self, lines=40):
        return "\n".join(line[:1500] for line in self.output().splitlines()[-lines:])

    def loop_errors(self):
        return _LOOP_ERROR.findall(self.output())
