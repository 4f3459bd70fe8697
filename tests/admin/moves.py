"""What the tests of `move` share."""

from tests.admin.support import command, serving
from tests.harness.events import EventStream
from tests.harness.routed import RowKeyed
from tests.harness.whole import Whole, await_input

ROUTED = {"repartition": True}


class Moved(Whole):
    """A deployment whose events are keyed by graph and name it too, so any layout can take them."""

    def __init__(self, deployment):
        super().__init__(deployment)
        self._stream = EventStream(seed=5, graphs=8, edges=40)

    def take(self, count):
        records = self._stream.take(count)
        named = (RowKeyed(None)._rekeyed(*record)[1] for record in records)
        return [(key, value) for (key, _), value in zip(records, named, strict=True)]

    def feed(self, count=400):
        self.send(self.take(count))

    def work(self, count=400):
        """Send more, and have the service apply it all. Its state must be what it has published."""
        self.feed(count)
        with serving(self.deployment):
            await_input(self.deployment)
        self.check()
        command(self.deployment, "audit")

    def move(self, *arguments, **settings):
        """`settings` hold from now on."""
        self.deployment.settings |= settings
        return command(self.deployment, "move", "--yes", *arguments).stdout

    def letters(self):
        return len(self.deployment.topics.read(self.deployment.dead_letter_topic))

    def served_by(self):
        return {edge: vertex for edge, (vertex, _) in self.owners().items()}

    def engines(self):
        return {partition for _, partition in self.owners().values()}


def twin_of(old, deploy, other):
    """The same names on the other cluster, which has none of the topics."""
    new = deploy(on=other, partitions=0)
    names = [name for name in vars(old) if name.endswith("_topic")]
    vars(new).update({name: getattr(old, name) for name in (*names, "group")})
    new.settings = dict(old.settings)
    return new


def forget_read_input(deployment):
    """As retention would."""
    for number, offset in deployment.committed().items():
        deployment.topics.cut(deployment.input_topic, offset, number)
