"""Child processes that cannot outlive their parent."""

import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

# A keeper is a shell in the child's process group, which waits on a pipe from the parent. The pipe
# closes however the parent ends, even by SIGKILL, and the keeper then kills its group. The group's
# id cannot pass to another process while the keeper lives.
_KEEPER = ("/bin/sh", "-c", "trap '' HUP INT TERM; read _; kill -KILL 0")


class Child:
    """A process that appends its output to `log`.

    It has a process group of its own, so Ctrl-C reaches only the parent, which chooses the order
    in which its children stop.
    """

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        *,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
    ) -> None:
        self._log = log
        with log.open("ab") as output:
            self._log_start = output.tell()
            self._keeper = subprocess.Popen(
                _KEEPER, stdin=subprocess.PIPE, stdout=output, stderr=output, process_group=0
            )
            try:
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=env,
                    cwd=cwd,
                    process_group=self._keeper.pid,
                )
            except BaseException:
                self._keeper.communicate()
                raise

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def status(self) -> int | None:
        """The exit status, negative after a signal, or None while the process runs."""
        return self._process.poll()

    def output(self) -> str:
        """All that this process has written so far."""
        with self._log.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def send(self, signal: int) -> None:
        self._process.send_signal(signal)

    def wait(self, timeout: float | None = None) -> int | None:
        """The exit status, or None if the process still runs after `timeout` seconds."""
        try:
            return self._process.wait(timeout)
        except subprocess.TimeoutExpired:
            return None

    def stop(self, grace: float) -> int:
        """Send SIGTERM, then SIGKILL after `grace` seconds."""
        try:
            self._process.terminate()
            self.wait(grace)
        finally:
            status = self.kill()
        return status

    def kill(self) -> int:
        """End the process and all that it started. Safe to repeat."""
        self._process.kill()
        if self._keeper.returncode is None:
            self._keeper.communicate()
        return self._process.wait()
