"""The rights that the manual lists for the commands are enough, and a missing one is named."""

import re

import pytest

from tests.admin.moves import Moved
from tests.admin.support import assert_stops, command, footprint, judge_reset, work_off
from tests.security.secured import PASSWORD, Secured, create_topics, service_rights

pytestmark = pytest.mark.xdist_group("admin_rights")


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with Secured(tmp_path_factory.mktemp("secured")) as running:
        yield running


def test_the_commands_with_the_least_rights(secured, deploy, stream):
    deployment = deploy(on=secured)
    deployment.settings |= secured.by_password("PLAIN", "CLEAR")
    create_topics(deployment)
    *rights, last = service_rights(deployment)
    secured.grant("service", rights)
    assert_stops(deployment, "not_authorized", "grant")
    secured.grant("service", [last])
    work_off(deployment, [*stream.take(100), b"bad"])
    command(deployment, "inspect")
    command(deployment, "audit")

    deployment.send(stream.take(20))
    deployment.topics.cut(deployment.input_topic, 121)
    command(deployment, "accept-gap", "--yes")
    deployment.judge._reader._positions[deployment.input_topic, 0] = 121
    secured.revoke("service", right := ("Write", "topic", deployment.output_topic))
    assert "grant Write" in command(deployment, "reset", "--yes", status=1).stderr
    secured.grant("service", [right])
    command(deployment, "reset", "--yes", "--from", "end")
    judge_reset(deployment, "end")
    work_off(deployment, stream.take(50))

    receipts, letters = f"{deployment.group}-resent", deployment.dead_letter_topic
    assert receipts in command(deployment, "dead-letters", "list", status=1).stderr
    secured.grant("service", [("Read", "topic", receipts), ("Read", "topic", letters)])
    assert "value bad" in command(deployment, "dead-letters", "list").stdout
    resend = "dead-letters", "resend", "--yes", "--offset", 100
    assert "not authorized to create" in command(deployment, *resend, status=1).stderr
    secured.grant("service", [("Create", "topic", receipts), ("Write", "topic", receipts)])
    refused = command(deployment, *resend, status=1).stderr
    assert f"grant Write on topic {deployment.input_topic}" in refused
    secured.grant("service", [("Write", "topic", deployment.input_topic)])
    assert "Sent 1 of 1." in command(deployment, *resend).stdout

    deployment.topics.add_partitions(deployment.input_topic, 2)
    assert "takes Alter" in command(deployment, "accept-gap", "--yes", status=1).stderr


def test_a_move_with_the_least_rights(secured, deploy, tmp_path):
    """Each right that docs/guides/moving.md adds is named before the stored state is touched."""
    d = deploy(on=secured, partitions=2)
    d.settings |= secured.by_password("PLAIN", "CLEAR")
    create = "Create", "topic", f"{d.group}-"
    secured.grant("service", [*service_rights(d), create])
    (graphs := Moved(d)).work()
    secured.revoke("service", create)
    graphs.move()

    def move_needs(rights, **settings):
        before = footprint(d)
        refused = command(d, "move", "--yes", status=1, **settings).stderr
        assert set(re.findall(r"grant (\w+) on (topic) ([\w-]+)", refused)) == set(rights)
        assert footprint(d) == before
        secured.grant("service", rights)
        graphs.move(**settings)

    routed = d.repartition_topic, f"{d.group}-router-state"
    secured.grant("service", [(op, "topic", name) for op in ("Read", "Write") for name in routed])
    grown = d.output_topic, d.assignment_topic, d.state_topic
    created = [("Create", "topic", name) for name in routed]
    altered = [("Alter", "topic", name) for name in grown]
    move_needs([*altered, *created, ("Delete", "topic", routed[0])], repartition=True, partitions=3)
    secured.revoke("service", created[0])
    move_needs(created[:1], partitions=2)
    graphs.work()

    # Another group takes the state over, as a user who can only look at the first.
    secured.set_password("reader", PASSWORD)
    secured.grant("reader", [("Describe", "group", d.group), ("Describe", "topic", f"{d.group}-")])
    source = secured.by_password(listener="CLEAR", user="reader") | {"group_id": d.group}
    source |= {"output_topic": d.output_topic, "assignment_topic": d.assignment_topic}
    (file := tmp_path / "old.toml").write_text(
        "".join(f'{name} = "{value}"\n' for name, value in source.items())
    )
    graphs.deployment = new = deploy(on=secured, partitions=0)
    new.input_topic, new.settings = d.input_topic, d.settings
    own = [(op, "topic", f"{new.group}-") for op in ("Create", "Read", "Write", "Delete")]
    secured.grant("service", [*service_rights(new)[-2:], *own])
    for name in (d.state_topic, routed[1]):
        assert name in command(new, "move", "--yes", "--source", file, status=1).stderr
        secured.grant("reader", [("Read", "topic", name)])
    graphs.move("--source", file)
    graphs.work()
