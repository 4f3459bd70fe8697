"""The rights that docs/guides/operations.md lists are enough, and a missing one is named."""

from tests.admin.support import assert_stops, command, judge_reset, work_off
from tests.security.secured import Secured, create_topics, service_rights


def test_the_commands_with_the_least_rights(deploy, stream, tmp_path):
    (tmp_path / "secured").mkdir()
    with Secured(tmp_path / "secured") as secured:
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
