"""The command for `streamcover apply`. It keeps COPIES Prometheus servers running for VERTEX.

It works in the current folder, which must hold the API's token in a file named `token`. Its one
argument is the service's URL. Each copy gets a folder, and asks `/v2/targets` for its own targets.

The servers outlive this command and `apply`. Each one inherits a lock on its `pid` file and holds
it until it ends, so a recorded process id is trusted only while that very server runs.
"""

import fcntl
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from urllib.parse import quote, urlencode


def folder_of(root: Path, vertex: str) -> Path:
    """An id can be any text, such as `../x`, so it is escaped."""
    return root / "servers" / f"vertex-{quote(vertex, safe='')}"


def running(folder: Path) -> bool:
    with suppress(FileNotFoundError), (folder / "pid").open() as pid:
        try:
            fcntl.flock(pid, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def configuration(service: str, graph: str, vertex: str, copy: int) -> dict[str, object]:
    query = urlencode({"graph": graph, "vertex": vertex, "copy": copy})
    discovery = {
        "url": f"{service}/v2/targets?{query}",
        "refresh_interval": "1s",
        "authorization": {"type": "Bearer", "credentials_file": str(Path("token").resolve())},
    }
    job = {
        "job_name": "assigned",
        "http_sd_configs": [discovery],
        # Only so that the example's targets can tell who is scraping them.
        "params": {"vertex": [vertex], "copy": [str(copy)]},
    }
    return {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}


def start(folder: Path, config: dict[str, object]) -> None:
    folder.mkdir(exist_ok=True)
    (folder / "prometheus.yml").write_text(json.dumps(config, indent=2))  # JSON is YAML.
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    (folder / "address").write_text(address)
    # The shell records its own id and then becomes the server, so no kill can come in between.
    command = ["sh", "-c", 'echo $$ > pid; exec "$0" "$@"', "prometheus"]
    command += ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with (folder / "pid").open("w") as pid, (folder / "log").open("a") as log:
        fcntl.flock(pid, fcntl.LOCK_EX)
        subprocess.Popen(
            [*command, f"--web.listen-address={address}"],
            cwd=folder,
            stdout=log,
            stderr=log,
            pass_fds=[pid.fileno()],
            start_new_session=True,
        )


def wait_until_ready(folder: Path) -> None:
    """It sets no time limit, because `apply` has one, and tries again after a failure."""
    while running(folder):
        connection = HTTPConnection((folder / "address").read_text(), timeout=5)
        with suppress(OSError, HTTPException):
            connection.request("GET", "/-/ready")
            if connection.getresponse().status == 200:
                return
        time.sleep(0.1)
    raise SystemExit(f"Prometheus has stopped:\n{(folder / 'log').read_text()[-2000:]}")


def stop(folder: Path) -> None:
    while running(folder):
        with suppress(ValueError, ProcessLookupError):  # It is just starting, or just ending.
            os.kill(int((folder / "pid").read_text()), signal.SIGTERM)
        time.sleep(0.2)


def scale(service: str, graph: str, vertex: str, copies: int) -> None:
    home = folder_of(Path.cwd(), vertex)
    home.mkdir(parents=True, exist_ok=True)
    with (home / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # The command of an `apply` that was killed may still run.
        wanted = [home / f"copy-{copy}" for copy in range(copies)]
        for copy, folder in enumerate(wanted):
            if not running(folder):
                start(folder, configuration(service, graph, vertex, copy))
        for folder in wanted:
            wait_until_ready(folder)
        for folder in set(home.glob("copy-*")).difference(wanted):
            stop(folder)


if __name__ == "__main__":
    scale(sys.argv[1], os.environ["GRAPH"], os.environ["VERTEX"], int(os.environ["COPIES"]))
