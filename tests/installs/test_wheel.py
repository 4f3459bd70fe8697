"""The wheel in dist/, installed with each extra alone and then used. `make installs` runs this.

The other tests share one environment that has every package, so only these can see that a
dependency is not declared, or that a library's newest version has broken a fresh install.
"""

import json
import re
import subprocess
import sys
import tarfile
import tomllib
import zipfile

import pandas as pd
import pytest

from streamcover.local.ports import LOOPBACK, free_port
from tests.api.support import ENABLED
from tests.harness.events import EventStream
from tests.harness.registry import Registry
from tests.harness.worker import ROOT, http_get
from tests.installs.environment import Environment
from tests.rows.serialized import PROTO, TERMS, avro, protobuf, struct, written

pytestmark = pytest.mark.timeout(900)

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
STAR = pd.DataFrame({"source": ["hub"] * 3, "target": ["a", "b", "c"]})
IMPORT_ALL = """
import importlib, pathlib, streamcover
package = pathlib.Path(streamcover.__file__).parent
for path in [*package.rglob("*.py"), *package.rglob("*.so")]:
    name = ".".join(path.relative_to(package.parent).parent.parts + (path.name.split(".")[0],))
    try:
        if not name.endswith(("__init__", "__main__")):
            importlib.import_module(name)
    except ImportError as error:
        print(name, error)
"""


@pytest.fixture
def wheel():
    wheels = list((ROOT / "dist").glob("*.whl"))
    assert len(wheels) == 1, "run `make wheel`"
    return wheels[0]


@pytest.fixture
def install(wheel, tmp_path):
    """pip may take only wheels, so nothing can need a compiler."""
    return lambda extra="": Environment(tmp_path, f"{wheel}{extra}", "--only-binary=:all:")


def failed_imports(installed):
    return installed.run(installed.bin / "python", "-c", IMPORT_ALL).splitlines()


def assert_covers_the_star(installed, name, *options):
    report = installed.streamcover("solve", name, "--json", *options)
    assert json.loads(report)["copies"] == {"hub": 1}


def test_each_extra_has_a_test():
    extras = PROJECT["optional-dependencies"].keys() - {"dev"}
    assert {f"test_the_{extra}_extra" for extra in extras} <= globals().keys()


def test_the_wheel_and_the_sdist_hold_every_file_of_the_package(wheel, tmp_path):
    tracked = subprocess.check_output(["git", "ls-files", "streamcover"], cwd=ROOT, text=True)
    sources = set(tracked.splitlines())
    with zipfile.ZipFile(wheel) as archive:
        files = [file.filename for file in archive.infolist() if not file.is_dir()]
    packed = {re.sub(r"\.[^.]+\.so$", ".pyx", f) for f in files if f.startswith("streamcover/")}
    assert packed == {name for name in sources if not name.endswith((".pxd", ".pxi", ".h"))}
    assert "manylinux" in wheel.name

    build = [sys.executable, "-m", "build", "--sdist", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        assert sources - {name.partition("/")[2] for name in archive.getnames()} == set()


def test_no_extra(install, deployment, tmp_path):
    installed = install()
    assert installed.streamcover("--version").split()[-1] == PROJECT["version"]
    failed = failed_imports(installed)
    assert [line for line in failed if not line.startswith("streamcover.registry.")] == []

    STAR.to_csv(tmp_path / "star.csv", index=False)
    STAR.to_parquet(tmp_path / "star.parquet")
    assert_covers_the_star(installed, "star.csv")
    for extra, arguments in {
        "formats": ["solve", "star.parquet"],
        "plot": ["solve", "star.csv", "--plot", "star.png"],
        "demo": ["broker", "--port", free_port(), "--dir", "kafka"],
    }.items():
        assert f"[{extra}]" in installed.streamcover(*arguments, status=1)

    worker = installed.start_worker(deployment, **ENABLED).wait_ready()
    deployment.send(EventStream().take(500))
    deployment.judge.check()
    assert worker.metric("streamcover_build_info", version=PROJECT["version"]) == 1
    files = re.findall(r'"(page/[^"]+)"', worker.get("/")[1])
    assert {http_get(f"{worker.url}/{name}")[0] for name in files} == {200}
    assert worker.terminate() == 0


def test_the_demo_extra(install, tmp_path):
    """With an empty cache and no Java or Maven, the extra must fetch and run Kafka by itself."""
    cache = str(tmp_path / "cache")
    output = install("[demo]").streamcover("demo", "--seconds", 3, XDG_CACHE_HOME=cache)
    assert re.search(r"(?s)Fetching Apache Kafka.*Verified: [1-9]", output)


def test_the_formats_extra(install, tmp_path):
    installed = install("[formats]")
    STAR.to_excel(tmp_path / "star.xlsx", index=False)
    STAR.to_parquet(tmp_path / "star.parquet")
    STAR.to_feather(tmp_path / "star.feather")
    (tmp_path / "star.dot").write_text("graph { hub -- {a b c} }")
    for suffix in ("xlsx", "parquet", "feather", "dot"):
        assert_covers_the_star(installed, f"star.{suffix}")


def test_the_plot_extra(install, tmp_path):
    STAR.to_csv(tmp_path / "star.csv", index=False)
    install("[plot]").streamcover("solve", "star.csv", "--plot", "star.png")
    assert (tmp_path / "star.png").read_bytes().startswith(b"\x89PNG")


def test_the_registry_extra(install, deployment):
    installed, topic = install("[registry]"), deployment.input_topic
    assert failed_imports(installed) == []
    with Registry() as registry:
        in_avro = avro(registry.client(), struct("Event", op="string", u="string", v="string"))
        deployment.send(
            [
                written(topic, {"op": "insert", "u": "a", "v": "b"}, in_avro).value,
                written(topic, {"vertices": ["b", "c"]}, protobuf(registry.client())).value,
            ]
        )
        # A schema that comes as text must be compiled, which takes the extra's protoc.
        registry.subjects["terms.proto"]["schema"], registry.schemas[-1]["schema"] = TERMS, PROTO

        down = f"http://{LOOPBACK}:{free_port()}"
        waiting = installed.start_worker(deployment, schema_registry_url=down)
        waiting.wait_for_log("input waits for the Schema Registry")
        assert waiting.terminate() == 0

        worker = installed.start_worker(deployment, schema_registry_url=registry.url)
        worker.wait_for(lambda: worker.metric("streamcover_edges") == 2, "both edges")
