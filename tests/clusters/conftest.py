"""Clusters as people run them: with quotas, proxies and policies."""

from pathlib import Path

import pytest

from streamcover.local.runtime import KAFKA
from tests.faults.conftest import stream  # noqa: F401
from tests.harness.kafka import make_broker
from tests.harness.plugins import with_plugin
from tests.harness.proxy import Proxy

# A quota shows after two seconds' worth, in place of ten.
MANAGED = {"quota.window.num": 3, "create.topic.policy.class.name": "TopicPolicy"}


@pytest.fixture(scope="session")
def managed_cluster(tmp_path_factory):
    """A broker with a create-topic policy, which workers may also reach through a proxy."""
    directory = tmp_path_factory.mktemp("managed")
    source = Path(__file__).with_name("TopicPolicy.java")
    classpath = with_plugin(KAFKA.classpath(), source, directory / "plugin")
    with Proxy() as proxy:
        broker = make_broker(
            directory / "kafka",
            properties=MANAGED,
            listeners={"PROXIED": proxy.listener()},
            classpath=classpath,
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
