"""A new Python environment that holds streamcover, what it declares, and nothing else."""

import shlex
import subprocess
import sys

from tests.harness.worker import Worker, clean_environment


class Environment:
    """Installs a requirement as a user's pip would: at the newest versions, with no constraints.

    It has no pip or setuptools of its own, which could stand in for an undeclared dependency.
    """

    def __init__(self, folder, requirement, *pip_options):
        self.folder = folder
        self.bin = folder / "env/bin"
        self.run(sys.executable, "-m", "venv", "--without-pip", "env")
        pip = [sys.executable, "-m", "pip", "--python", self.bin / "python"]
        self.run(*pip, "install", "--no-compile", *pip_options, requirement)

    def run(self, *command, status=0, **variables):
        """Run a command away from the source tree, and return all that it printed."""
        command = list(map(str, command))
        env = clean_environment() | {"PYTHONPATH": ""} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(command, cwd=self.folder, env=env, text=True, **pipes)
        assert done.returncode == status, f"{shlex.join(command)}:\n{done.stdout[-8000:]}"
        return done.stdout

    def streamcover(self, *arguments, **options):
        """Only the environment is on PATH, so the machine's Java and Graphviz cannot help."""
        bare = {"PATH": str(self.bin), "JAVA_HOME": ""}
        return self.run(self.bin / "streamcover", *arguments, **bare, **options)

    def start_worker(self, deployment, **settings):
        """Like `deployment.start`."""
        env = deployment.env(**settings) | {"PYTHONPATH": "", "PYTHONSAFEPATH": "1"}
        log = self.folder / f"worker-{len(deployment.workers)}.log"
        deployment.workers.append(Worker(log, env, python=self.bin / "python"))
        return deployment.workers[-1]
