import pytest

from tests.admin.support import work_off
from tests.harness.events import EventStream


@pytest.fixture
def stream():
    return EventStream(seed=11)


@pytest.fixture
def used(deploy, stream):
    """A stopped deployment of one partition, with several batches behind it."""
    deployment = deploy(max_batch_records=100)
    work_off(deployment, stream.take(300))
    return deployment
