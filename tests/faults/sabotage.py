"""Each function takes one protection out of the service, in a worker's own process."""

import asyncio
import contextlib
import os

from aiokafka import errors

from streamcover.kafka import fetch, reader
from streamcover.kafka.producer import Producer
from streamcover.service.group.membership import Membership
from streamcover.service.settings import ServiceSettings
from streamcover.service.state.commit import Committer
from streamcover.service.state.engine_thread import EngineThread
from streamcover.service.state.log import StateLog
from streamcover.service.state.takeover import Takeover
from streamcover.service.state.writer import Writer


def _replace(owner, name, value):
    getattr(owner, name)
    setattr(owner, name, value)


async def _nothing(*_):
    pass


def restoring():
    _replace(StateLog, "load", _nothing)


def checking_sends():
    """A batch that the broker refuses counts as sent, and so does one that lands out of place."""
    send = Producer._send

    async def carelessly(self, batches):
        with contextlib.suppress(errors.MessageSizeTooLargeError):
            await send(self, batches)
        for batch in batches:
            batch.offset = batch.offset or 0

    _replace(Producer, "_send", carelessly)
    _replace(Writer, "_check_landing", _nothing)


def dropping_the_engine():
    """After a failed transaction the engine is kept, with a batch that was never published."""
    EngineThread.ahead = property(lambda self: False, lambda self, value: None)


def hiding_aborted_input():
    split = fetch.split
    _replace(fetch, "split", lambda data, aborted, offset: split(data, [], offset))


def fencing():
    """The transactional id, and the two checks that back it up."""

    async def never(self):
        await asyncio.Event().wait()

    _replace(ServiceSettings, "transactional_id", lambda self, n: f"{os.getpid()}-{n}")
    _replace(Membership, "_watch", never)
    checking_sends()


def atomicity():
    """The output commits first, and the state and offsets in a second transaction."""
    send_dead_letters = Committer.send_dead_letters

    async def and_commit(self, change):
        await send_dead_letters(self, change)
        await self.end()
        await self.begin()

    _replace(Committer, "send_dead_letters", and_commit)


def checking_the_output():
    """A takeover no longer looks for output that the state does not account for."""

    async def no_records(*_):
        return
        yield

    check_output = Takeover.check_output

    async def blindly(self, topic, head):
        scan, reader.LogReader.scan = reader.LogReader.scan, no_records
        try:
            return await check_output(self, topic, head)
        finally:
            reader.LogReader.scan = scan

    _replace(Takeover, "check_output", blindly)


def awaiting_a_future():
    begin = Committer.begin

    async def carelessly(self):
        asyncio.get_running_loop().create_future().set_exception(ValueError("unread"))
        await begin(self)

    _replace(Committer, "begin", carelessly)
