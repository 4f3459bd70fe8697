"""Real PostgreSQL, from the system or from Debian's packages, on loopback."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.process import Child
from tests.deploy.tools import UNPACKED, library_path, postgres_programs
from tests.harness.waiting import wait_until

NOBODY = 65534
_DROP_ROOT = (
    f"import os, sys; os.setgid({NOBODY}); os.setuid({NOBODY}); os.execv(sys.argv[1], sys.argv[1:])"
)


class Postgres(ExitStack):
    """It refuses to run as root, so root starts it as another user."""

    def __enter__(self):
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.bin, self._with_libraries = postgres_programs(), []
        if self.bin.is_relative_to(UNPACKED):  # The other user may not be allowed in there.
            root = shutil.copytree(UNPACKED, folder / "opt", symlinks=True)
            self.bin = root / self.bin.relative_to(UNPACKED)
            self._with_libraries = [shutil.which("env"), f"LD_LIBRARY_PATH={library_path(root)}"]
        launcher = self._with_libraries
        if os.geteuid() == 0:
            launcher = [sys.executable, "-c", _DROP_ROOT, *launcher]
            os.chown(folder, NOBODY, NOBODY)
        self.port, data = free_port(), folder / "data"
        options = [
            "--username=postgres",
            "--auth=trust",
            "--no-sync",
            "--encoding=UTF8",
            "--no-locale",
        ]
        subprocess.run([*launcher, self.bin / "initdb", *options, data], check=True, cwd=folder)
        settings = {"listen_addresses": LOOPBACK, "port": self.port, "unix_socket_directories": ""}
        settings |= {"wal_level": "logical", "fsync": "off", "max_replication_slots": 30}
        flags = [f"--{name}={value}" for name, value in settings.items()]
        command = [*launcher, self.bin / "postgres", "-D", data, *flags]
        server = Child(command, folder / "log", cwd=folder)
        self.callback(server.stop, 2)
        wait_until(lambda: "ready to accept" in server.output() or server.status, "PostgreSQL")
        assert server.status is None, server.output()
        return self

    def run(self, database, script):
        place = f"host={LOOPBACK} port={self.port} user=postgres dbname={database}"
        command = [
            *self._with_libraries,
            self.bin / "psql",
            "-qAtX",
            "--set=ON_ERROR_STOP=1",
            place,
        ]
        done = subprocess.run(command, input=script, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def rows(self, database, query):
        return json.loads(
            self.run(database, f"SELECT json_agg(t) FROM ({query}) t").strip() or "[]"
        )
