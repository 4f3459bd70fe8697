"""Real MariaDB, from the system's packages, on loopback."""

import getpass
import json
import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.process import Child
from tests.harness.waiting import wait_until


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    assert found, f"{name} is missing: apt-get install mariadb-server-core mariadb-client-core"
    return found


class MariaDB(ExitStack):
    """It has a binary log of rows, and a user `root` with no password."""

    def __enter__(self):
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        common = ["--no-defaults", f"--datadir={folder / 'data'}", f"--user={getpass.getuser()}"]
        install = [program("mariadb-install-db"), *common, "--skip-test-db"]
        subprocess.run(
            [*install, "--auth-root-authentication-method=normal"], check=True, capture_output=True
        )
        self.port = free_port()
        settings = {"bind-address": LOOPBACK, "port": self.port, "socket": folder / "socket"}
        settings |= {"log-bin": "bin", "binlog-format": "ROW", "server-id": 1}
        settings |= {"innodb-flush-log-at-trx-commit": 0, "character-set-server": "utf8mb4"}
        flags = [f"--{name}={value}" for name, value in settings.items()]
        server = Child([program("mariadbd"), *common, *flags], folder / "log", cwd=folder)
        self.callback(server.stop, 10)
        wait_until(lambda: "ready for connections" in server.output() or server.status, "MariaDB")
        assert server.status is None, server.output()
        return self

    def run(self, database, script):
        place = [f"--host={LOOPBACK}", f"--port={self.port}", "--user=root", database]
        command = [program("mariadb"), "--no-defaults", "--batch", *place]
        done = subprocess.run(command, input=script, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def rows(self, database, query):
        names, *rows = [line.split("\t") for line in self.run(database, query).splitlines()] or [[]]
        return [dict(zip(names, map(_value, row), strict=True)) for row in rows]


def _value(text):
    try:
        return json.loads(text.replace("NULL", "null"))
    except ValueError:
        return text
