"""One service's topics, group and workers, under names that no other test uses."""

import json
import subprocess
import sys
import uuid
from functools import cached_property

from confluent_kafka import Producer

from tests.harness.judge import Judge
from tests.harness.routed import RoutedJudge
from tests.harness.topics import Topics
from tests.harness.waiting import PATIENCE
from tests.harness.worker import Worker, clean_environment

# So that a killed worker is missed in seconds.
QUICK = {"session_timeout": 6}


class Deployment:
    """Creates the input topic, unless `partitions` is 0; the service creates the others.

    `settings` become STREAMCOVER_* variables, and None unsets one. Leaving the `with` block kills
    the workers, and fails if one of them logged an unhandled exception.
    """

    def __init__(self, bootstrap_servers, directory, *, partitions=1, assignments=True, **settings):
        self.bootstrap_servers = bootstrap_servers
        self.directory = directory
        self.assignments = assignments
        self.group = f"t{uuid.uuid4().hex[:10]}"
        self.input_topic = f"{self.group}-edges"
        self.output_topic = f"{self.group}-cover"
        self.assignment_topic = f"{self.group}-assignments"
        self.dead_letter_topic = f"{self.group}-dead-letters"
        self.state_topic = f"{self.group}-state"
        self.repartition_topic = f"{self.group}-repartition"
        self.settings = settings
        self.workers = []
        self.topics = Topics(bootstrap_servers)
        self._judges = []
        if partitions:
            self.topics.create(self.input_topic, partitions)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
        for judge in self._judges:
            judge.close()
        errors = [line for worker in self.workers for line in worker.loop_errors()]
        assert not errors, "unhandled in a worker's event loop:\n" + "\n".join(errors)

    def print_logs(self):
        for worker in self.workers[-8:]:
            print(f"--- {worker.log_path}\n{worker.tail()}")

    def variables(self, **overrides):
        """The STREAMCOVER_* variables alone."""
        settings = {
            "bootstrap_servers": self.bootstrap_servers,
            "group_id": self.group,
            "input_topics": self.input_topic,
            "output_topic": self.output_topic,
            "assignment_topic": self.assignment_topic if self.assignments else None,
        }
        settings |= QUICK | self.settings | overrides
        return {f"STREAMCOVER_{k.upper()}": str(v) for k, v in settings.items() if v is not None}

    def env(self, **overrides):
        return clean_environment() | self.variables(**overrides)

    def start(self, *arguments, launcher=("streamcover",), **overrides):
        """Start a worker, and do not wait for it."""
        log = self.directory / f"{self.group}-worker-{len(self.workers)}.log"
        self.workers.append(
            Worker(log, self.env(**overrides), arguments=arguments, launcher=launcher)
        )
        return self.workers[-1]

    def run(self, *arguments, stdin="", **overrides):
        """Run any other `streamcover` command to its end, with this deployment's variables."""
        command = [sys.executable, "-m", "streamcover", *map(str, arguments)]
        env = self.env(**overrides)
        return subprocess.run(
            command, env=env, input=stdin, capture_output=True, text=True, timeout=PATIENCE
        )

    def producer(self, **config):
        """A librdkafka producer. Underscores in `config` stand for dots."""
        ours = {"enable.idempotence": True, "partitioner": "murmur2_random", "linger.ms": 2}
        theirs = {name.replace("_", "."): value for name, value in config.items()}
        return Producer(self.topics.config | ours | theirs)

    def send(self, records, *, partition=None, topic=None, producer=None):
        """Deliver records: `(key, value)` pairs, or values alone. A dict is written as JSON."""
        producer = self._producer if producer is None else producer
        errors = []
        options = {"on_delivery": lambda error, _: error and errors.append(error)}
        if partition is not None:
            options["partition"] = partition
        for count, record in enumerate(records, 1):
            key, value = record if isinstance(record, tuple) else (None, record)
            value = json.dumps(value) if isinstance(value, dict) else value
            producer.produce(topic or self.input_topic, value, key, **options)
            if count % 50_000 == 0:
                producer.flush(PATIENCE)
        assert producer.flush(PATIENCE) == 0, "the input was not delivered"
        assert not errors

    def committed(self):
        """The group's offsets in the input topic, by partition."""
        return self.topics.committed(self.group, self.input_topic)

    def progress(self):
        return sum(self.committed().values())

    def require_a_worker_if(self, work_remains):
        if self.workers and all(worker.status is not None for worker in self.workers):
            last = self.workers[-1]
            assert not work_remains(), f"no worker is left; status {last.status}:\n{last.tail()}"

    def new_judge(self, **options):
        judge = RoutedJudge if self.settings.get("repartition") else Judge
        self._judges.append(judge(self, **options))
        return self._judges[-1]

    @cached_property
    def judge(self):
        return self.new_judge()

    @cached_property
    def _producer(self):
        return self.producer()
