import json
import logging

import pytest
from click.testing import CliRunner

from streamcover.cli.main import main
from streamcover.service.settings import ServiceSettings
from streamcover.service.telemetry.logs import JsonFormatter, RepeatFilter, TextFormatter


def test_the_fixed_defaults():
    settings = ServiceSettings()
    assert settings.bootstrap_servers == "localhost:9092"
    assert (settings.http_host, settings.http_port) == ("127.0.0.1", 9464)
    assert settings.assignment_topic is None
    assert settings.topics == (
        "edges",
        "cover-deltas",
        "streamcover-state",
        "streamcover-dead-letters",
    )
    assert ServiceSettings(group_id="g").transactional_id(3) == "g-3"


def test_every_setting_is_described():
    assert all(field.description for field in ServiceSettings.model_fields.values())


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        ({"OUTPUT_TOPIC": "edges"}, "the topic 'edges' is named twice"),
        ({"INPUT_TOPICS": "a,a"}, "the topic 'a' is named twice"),
        ({"ASSIGNMENT_TOPIC": "streamcover-state"}, "named twice"),
        ({"INPUT_TOPICS": "a,b c"}, "STREAMCOVER_INPUT_TOPICS: a topic's name is"),
        ({"INPUT_TOPICS": ","}, "STREAMCOVER_INPUT_TOPICS"),
        ({"OUTPUT_TOPIC": ".."}, "a topic's name is"),
        ({"GROUP_ID": "a/b"}, "STREAMCOVER_GROUP_ID: the group's id starts the names"),
        ({"GROUP_ID": "g" * 240}, "STREAMCOVER_GROUP_ID"),
        ({"SESSION_TIMEOUT": "nan"}, "STREAMCOVER_SESSION_TIMEOUT"),
        ({"HTTP_PORT": "70000"}, "STREAMCOVER_HTTP_PORT"),
        ({"LOG_LEVEL": "loud"}, "STREAMCOVER_LOG_LEVEL"),
    ],
)
def test_a_bad_setting_is_named(variables, complaint):
    env = {f"STREAMCOVER_{name}": value for name, value in variables.items()}
    result = CliRunner().invoke(main, ["run"], env=env)
    assert result.exit_code == 2
    assert complaint in result.output


def record(name="streamcover.x", message="said", **fields):
    return logging.makeLogRecord({"name": name, "msg": message, "levelname": "INFO", **fields})


def test_a_log_line_is_one_line_whatever_it_quotes():
    nasty = "a\nb\x1b[2J\ud800"
    line = JsonFormatter().format(record(message=nasty, partition=3))
    assert line.isprintable()
    assert json.loads(line).items() >= {"message": nasty, "partition": 3, "level": "info"}.items()
    text = TextFormatter().format(record(message=nasty, topic=nasty))
    assert text.isprintable()
    assert text.count(r"a\nb\x1b") == 2


def test_only_the_clients_repeats_are_dropped():
    passes = RepeatFilter().filter
    assert [passes(record("aiokafka", created=t)) for t in (100, 101, 111)] == [True, False, True]
    assert all(
        passes(record("streamcover.service.partition.runner", created=t)) for t in (100, 101)
    )
