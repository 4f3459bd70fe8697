"""Clusters as people run them: with quotas, proxies and policies."""

import subprocess
from pathlib import Path

import pytest

from streamcover.local.runtime import KAFKA, Jars, find_java
from tests.faults.conftest import stream  # noqa: F401
from tests.harness.kafka import make_broker
from tests.harness.proxy import Proxy

COMPILER = Jars("ecj", "3.33.0", ("org.eclipse.jdt:ecj:3.33.0",))
# A quota shows after two seconds' worth, in place of ten.
MANAGED = {"quota.window.num": 3, "create.topic.policy.class.name": "TopicPolicy"}


@pytest.fixture(scope="session")
def managed_cluster(tmp_path_factory):
    """A broker with a create-topic policy, which workers may also reach through a proxy."""
    directory = tmp_path_factory.mktemp("managed")
    source = Path(__file__).with_name("TopicPolicy.java")
    options = ["-11", "-proc:none", "-cp", KAFKA.classpath(), "-d", directory / "plugin", source]
    compiler = [
        find_java(),
        "-cp",
        COMPILER.classpath(),
        "org.eclipse.jdt.internal.compiler.batch.Main",
    ]
    subprocess.run([*compiler, *options], check=True)
    with Proxy() as proxy:
        broker = make_broker(
            directory / "kafka",
            properties=MANAGED,
            listeners={"PROXIED": proxy.listener()},
            classpath=f"{KAFKA.classpath()}:{directory / 'plugin'}",
        )
        with broker:
            yield broker, proxy


@pytest.fixture
def managed(managed_cluster):
    return managed_cluster[0]


@pytest.fixture
def proxy(managed_cluster):
    proxy = managed_cluster[1]
    yield proxy
    proxy.idle_timeout = float("inf")
    proxy.heal()
