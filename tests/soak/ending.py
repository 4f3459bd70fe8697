"""The soak's last step: the deployment gets more engines, by a move that is killed once."""

import signal
import subprocess
import sys

from tests.harness.waiting import wait_until
from tests.harness.whole import Whole, await_input

ADDED = 2
RECORDS = 1000


def change_engines(deployment, brokers, stream):
    """Call it with no fault in force, and all input judged. Return the engines that have edges."""
    whole = Whole(deployment, deployment.judge.ledgers.values())
    letters = len(deployment.judge.dead_letters)
    routed = deployment.settings.get("repartition")

    def send():
        # Behind a router, only the records of one partition are sure to keep their order.
        partition = 0 if routed else None
        whole.send(stream.take(RECORDS), partition=partition, producer=deployment.producer())

    for broker in brokers:
        broker.wait_until_ready()
    for worker in deployment.workers:
        worker.kill()
    send()
    if routed:
        deployment.settings["partitions"] += ADDED
    else:
        had = deployment.topics.partition_counts()[deployment.input_topic]
        deployment.topics.add_partitions(deployment.input_topic, had + ADDED)
    wait_until(lambda: _kill_a_move(deployment), "the killed workers' sessions to end")
    done = deployment.run("move", "--yes")
    assert done.returncode == 0, done.stderr

    send()
    for worker in [deployment.start() for _ in range(2)]:
        worker.wait_ready()
    await_input(deployment)
    whole.check()
    assert len(deployment.topics.read(deployment.dead_letter_topic)) == letters + whole.rejected
    audit = deployment.run("audit")
    assert audit.returncode == 0, audit.stdout
    return len({partition for _, partition in whole.owners().values()})


def _kill_a_move(deployment):
    """Once it has written a partition. False if it refused, because workers are still members."""
    command = [sys.executable, "-m", "streamcover", "move", "--yes"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    said = ""
    with subprocess.Popen(command, env=deployment.env(), **pipes) as move:
        for line in move.stdout:
            said += line
            if "is written" in line:
                move.send_signal(signal.SIGKILL)
                return True
    assert "the service is running" in said, said
    return False
