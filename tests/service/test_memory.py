"""The limit on memory, and what gives way as a replica nears it."""

import os

import pytest
from pydantic import ValidationError

from streamcover.service.memory import machine_limit
from streamcover.service.partition import room
from streamcover.service.settings import ServiceSettings
from tests.harness.judge import letter_headers
from tests.service.support import consumed, in_thread, insert, running, until


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "1000\n"}, 1000),
        ("0::/a/b", {"a/b/memory.max": "max\n", "a/memory.max": "700\n"}, 700),
        ("0::/seen/by/the/host", {"memory.max": "900"}, 900),
        ("5:cpu:/a\n4:memory:/docker/1", {"memory/memory.limit_in_bytes": "800"}, 800),
        ("4:memory:/", {"memory/memory.limit_in_bytes": str(2**63 - 4096)}, None),
        (None, {}, None),
    ],
)
def test_the_limit_is_the_containers_or_else_the_machines(tmp_path, groups, files, limit):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert machine_limit(tmp_path) == (limit or machine)


def test_the_setting_takes_the_units_of_kubernetes():
    sizes = {"2Gi": 2**31, "512MiB": 2**29, "1G": 10**9, "200000000": 2 * 10**8, "": None}
    assert {text: ServiceSettings(max_memory=text).max_memory for text in sizes} == sizes
    with pytest.raises(ValidationError, match="max_memory"):
        ServiceSettings(max_memory="512")


async def test_standbys_go_first_then_newcomers_then_inserts(deploy, monkeypatch):
    monkeypatch.setattr(room, "_LEAST_SECONDS", 0.5)
    d, used = deploy(partitions=2, standby_replicas=1, shutdown_timeout=2), 0

    async def send(event, partition, seq):
        await in_thread(d.send, [event], partition=partition)
        await consumed(service, seq)
        return list(map(letter_headers, await in_thread(d.topics.read, d.dead_letter_topic)))

    await in_thread(d.send, [insert("x", "y")], partition=1)
    async with running(d) as service:
        status, memory = service.status, service.partitions.owned[0]._shared.room.memory
        memory.headroom = lambda share: int((share - used) * memory.limit)
        async with running(d):
            await until(lambda: status.standbys, "a standby", service)
            used = 0.87
            await until(lambda: status.declined and not status.standby, "it to go", service)
            assert await send(insert("a", "b"), 0, 1) == []
        await until(lambda: len(status.partitions) == 2, "both partitions", service)
        await until(lambda: status.partitions[1].reason == "memory", "a refusal", service)
        assert status.why_not_live() == status.why_not_ready() == []

        used = 0.92
        [letter] = await send(insert("c", "d"), 0, 2)
        assert (letter["reason"], "max_memory" in letter["message"]) == ("out_of_memory", True)
        assert await send({"op": "delete", "u": "a", "v": "b"}, 0, 3) == [letter]
        used = 0.5
        assert await send(insert("c", "d"), 1, 5) == [letter]
        assert not status.declined
