"""Builds and runs the Dockerfile with no daemon and no image registry.

The two base images are stand-ins: this machine's Debian release with its Python.
"""

import json
import os
import platform
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from streamcover.local.runtime import building, cache_directory
from tests.deploy.image import PROJECT, instructions
from tests.harness.waiting import PATIENCE

_SLIM = "python3,python-is-python3"
_FULL = f"{_SLIM},python3-dev,python3-pip,python3-venv,gcc,libc6-dev,ca-certificates"
_PATH = "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def _require_tools():
    if os.geteuid() or not shutil.which("apt-get"):
        raise RuntimeError("building the image needs root, on Debian")
    if missing := [name for name in ("buildah", "mmdebstrap") if not shutil.which(name)]:
        subprocess.run(["apt-get", "-qq", "update"], check=True)
        subprocess.run(["apt-get", "-qq", "install", *missing], check=True)


def _base(name, packages):
    """An archive of a small Debian, made once from the sources that this machine's apt uses."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    target = cache_directory() / f"base-{release}-{name}.tar"
    with building(target) as scratch:
        if not target.exists():
            apt = Path("/etc/apt")
            lists = [*apt.glob("sources.list"), *apt.glob("sources.list.d/debian.sources")]
            options = ["--quiet", "--variant=essential", f"--include={packages}"]
            subprocess.run(
                ["mmdebstrap", *options, release, scratch / "base.tar", *lists], check=True
            )
            (scratch / "base.tar").rename(target)
    return target


def _pip_options():
    """Lets pip in the build use the index and the certificates that it uses outside."""
    options = []
    for name in ("PIP_INDEX_URL", "PIP_CERT"):
        if value := os.environ.get(name):
            options += [f"--env={name}={value}"]
    return options


class Buildah:
    """Keeps its images in `folder`, until the `with` block ends."""

    def __init__(self, folder):
        _require_tools()
        self._storage = folder / "storage"
        places = [f"--root={self._storage}", f"--runroot={folder / 'run'}"]
        self.program = ["buildah", *places, "--storage-driver=vfs"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        shutil.rmtree(self._storage, ignore_errors=True)

    def __call__(self, *arguments):
        return subprocess.check_output([*self.program, *map(str, arguments)], text=True).strip()

    def build(self):
        steps = instructions()
        version = steps[0][1].partition("=")[2]
        for argument in (argument for keyword, argument in steps if keyword == "FROM"):
            self._stand_in(re.sub(r"\$\{\w+\}", version, argument.split()[0]))
        options = ["--isolation=chroot", "--pull-never", "--format=docker", "--tag=streamcover"]
        if certificates := os.environ.get("PIP_CERT"):
            options += [f"--volume={certificates}:{certificates}:ro"]
        print(self("build", *options, PROJECT))
        config = json.loads(self("inspect", "--type=image", "streamcover"))["Docker"]["config"]
        container = self("from", "--pull-never", "streamcover")
        return Image(self, container, Path(self("mount", container)), config)

    def _stand_in(self, name):
        slim = "-slim-" in name
        container = self("from", "scratch")
        self("add", container, _base("slim", _SLIM) if slim else _base("full", _FULL), "/")
        self("config", f"--env={_PATH}", *([] if slim else _pip_options()), container)
        self("commit", "--quiet", "--rm", container, f"docker.io/library/{name}")


@dataclass
class Image:
    buildah: Buildah
    container: str
    root: Path
    config: dict

    def command(self, variables, program=None):
        """Runs the entry point, or else `program`, as the image's user."""
        program = program or [*self.config["Entrypoint"], *self.config["Cmd"]]
        options = ["--isolation=chroot", *(f"--env={k}={v}" for k, v in variables.items())]
        return [*self.buildah.program, "run", *options, self.container, "--", *program]

    def healthy(self, variables):
        command = self.command(variables, self.config["Healthcheck"]["Test"][1:])
        return subprocess.run(command, capture_output=True, timeout=PATIENCE).returncode == 0

    def files(self):
        """Those of the product, and those where its user could write."""
        folders = (self.root / name for name in ("opt", "tmp", "var/tmp"))
        return {path: path.lstat().st_mtime_ns for each in folders for path in each.rglob("*")}
