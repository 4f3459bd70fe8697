import gc
import inspect
import logging
import signal
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("tests.harness", "tests.api.support", "tests.admin.support")

from streamcover.local.runtime import Jars  # noqa: E402
from tests.deploy import tools  # noqa: E402
from tests.harness.deployment import Deployment  # noqa: E402
from tests.harness.kafka import make_broker  # noqa: E402


def pytest_configure():
    """A shell's background job ignores SIGINT, and so would the programs that tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--no-servers",
        action="store_true",
        help="Skip each test that asks for Kafka or another outside program, as `make quick` does.",
    )


@pytest.fixture(scope="session", autouse=True)
def no_servers(request):
    """Every broker needs its jars, and every other program is looked up first."""
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--no-servers"):
            patch.setattr(Jars, "classpath", lambda jars: pytest.skip(f"needs {jars.name}"))
            patch.setattr(tools, "find", lambda name: pytest.skip(f"needs {name}"))
        yield


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """Real Apache Kafka, shared by the tests of one process. Never stop or reconfigure it."""
    with make_broker(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture
def deploy(request, tmp_path):
    """Makes `Deployment`s, on the shared broker unless `on` names another."""
    with ExitStack() as made:

        def make(*, on=None, **options):
            kafka = on or request.getfixturevalue("broker")
            new = made.enter_context(Deployment(kafka.bootstrap_servers, tmp_path, **options))
            made.callback(new.print_logs)
            return new

        yield make


@pytest.fixture
def deployment(deploy):
    """One partition, with assignments on."""
    return deploy()


@pytest.fixture(autouse=True)
def loop_errors(request):
    """Fails the test on what no coroutine caught. A test that expects some clears this list."""
    errors = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: errors.append(handler.format(record))
    logging.getLogger("asyncio").addHandler(handler)
    yield errors
    if inspect.iscoroutinefunction(getattr(request.node, "function", None)):
        gc.collect()  # A task reports an exception that nobody read when it is freed.
    logging.getLogger("asyncio").removeHandler(handler)
    if errors:
        pytest.fail("unhandled in the event loop:\n" + "\n".join(errors), pytrace=False)
