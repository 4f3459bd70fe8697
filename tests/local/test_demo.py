import io
import re
import signal
import socket
from contextlib import ExitStack, suppress

import pytest
from click.testing import CliRunner
from rich.console import Console

from streamcover.cli.main import main
from streamcover.client import Change
from streamcover.local.ports import LOOPBACK
from streamcover.local.view import Board, View
from tests.harness.worker import http_get
from tests.local.processes import running


@pytest.fixture(autouse=True)
def taken_ports():
    """The usual ports that this test holds. Parallel tests share them; a stranger's may go."""
    ports = []
    with ExitStack() as held:
        for port in (9092, 9464, 9465):
            with suppress(OSError):
                held.enter_context(socket.create_server((LOOPBACK, port), reuse_port=True))
                ports.append(port)
        yield ports


def test_it_verifies_its_cover_whatever_the_environment_holds(tmp_path, taken_ports):
    stray = {"STREAMCOVER_OUTPUT_TOPIC": "elsewhere", "STREAMCOVER_CONFIG": tmp_path / "missing"}
    with running(tmp_path, "demo", "--seconds", 2.5, **stray) as demo:
        assert demo.wait(280) == 0
        assert not demo.leftovers()
        output = demo.output()
    assert re.search(r"links +[1-9]\d* +monitors +[1-9]\d* +cost +[1-9]\d* +lower bound", output)
    assert re.search(r"deltas: \w+-\d+ [+-]\d", output)
    assert re.search(r"(?s)(\w+-\d+) is down: its monitors go from \d+ to 0.*\1 is back", output)
    assert re.search(r"Verified: [1-9]\d* monitors watch all [1-9]\d* links", output)
    assert not re.search(r"\x1b|Traceback", output)
    assert not [port for port in taken_ports if f":{port}" in output]


@pytest.mark.parametrize(
    ("number", "moment"),
    [(signal.SIGINT, "deltas:"), (signal.SIGTERM, "deltas:"), (signal.SIGTERM, "Starting")],
)
@pytest.mark.long
def test_an_interrupt_leaves_nothing_behind(tmp_path, number, moment):
    with running(tmp_path, "demo", "--seconds", 280) as demo:
        demo.wait_for_text(moment)
        demo.send(number)
        assert demo.wait(60) == 128 + number
        assert not demo.leftovers()
        assert not re.search("Traceback|Unclosed|Verified", demo.output())


def test_it_serves_metrics_and_a_page_with_no_token_and_fails_if_kafka_dies(tmp_path):
    with running(tmp_path, "demo", "--seconds", 280) as demo:
        demo.wait_for_text("deltas:")
        assert "streamcover_cover_cost" in http_get(re.search(r"http://\S+", demo.output())[0])[1]
        page = re.search(r"Page +(http://\S+/) ", demo.output())[1]
        assert "<title>streamcover</title>" in http_get(page)[1]
        assert '"shows":"everything"' in http_get(f"{page}v2/sketch")[1]
        assert http_get(f"{page}v2/sketch", {"Host": "another.example"})[0] == 403
        demo.member("kafka.Kafka").kill()
        assert demo.wait(60) == 1
        assert not demo.leftovers()
        assert "Error: Kafka stopped" in demo.output()
        assert "Traceback" not in demo.output()


@pytest.mark.parametrize("seconds", ["-1", "nan", "inf", "soon"])
def test_a_senseless_duration_is_refused(seconds):
    result = CliRunner().invoke(main, ["demo", "--seconds", seconds])
    assert result.exit_code == 2
    assert "--seconds" in result.output


def test_a_terminal_gets_a_panel():
    screen = io.StringIO()
    board = Board(30, elapsed=3, links=7, monitors=3, cost=12, lower_bound=10)
    board.recent.extend([Change("default", "core-1", 2, 1), Change("default", "metro-4", 0, -1)])
    view = View(Console(file=screen, force_terminal=True, _environ={"TERM": "xterm"}), board)
    with view.showing():
        view.show()
    text = re.sub(r"\x1b\[[\d;?]*\w", "", screen.getvalue())
    assert "at most 1.20 times" in text
    assert re.search(r"start 1 on core-1 +now 2\s+stop +1 on metro-4 +now 0", text)
