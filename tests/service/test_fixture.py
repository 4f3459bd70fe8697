"""State that an earlier release wrote must open in this one."""

import base64
import json
from pathlib import Path

from streamcover.service.state.format import HEAD_KEY, Position, decode_head, encode_head
from tests.service.record_fixture import SETTINGS, contents
from tests.service.support import consumed, fed, restored, running, settings_of, values

FORMAT_1 = json.loads((Path(__file__).parent / "fixtures" / "format-1.json").read_text())


async def test_format_1_opens_with_exactly_the_published_cover(deployment):
    d = deployment
    records = [(key.encode(), text and base64.b64decode(text)) for key, text in FORMAT_1["records"]]
    d.topics.create(d.state_topic, 1, {"cleanup.policy": "compact"})
    d.send(records, topic=d.state_topic)
    head, stored = await restored(settings_of(d, **SETTINGS), contents)
    assert (head.seq, stored) == (FORMAT_1["seq"], FORMAT_1["contents"])

    start = Position(id=None, offset=0)
    moved = {"group": d.group, "output_topic": d.output_topic, "inputs": {d.input_topic: start}}
    head = decode_head(records[-1][1]).model_copy(update=moved | {"outputs": {}})
    d.send([(HEAD_KEY, encode_head(head))], topic=d.state_topic)
    await fed(d, [], **SETTINGS)
    assert d.topics.read(d.output_topic) == []

    clears = [{"op": "clear", "graph": name} for name in stored["graphs"]]
    d.send(clears)
    async with running(d, **SETTINGS) as service:
        await consumed(service, head.seq + len(clears))
    undone = values(d.topics.read(d.output_topic))
    assert {f"{r['graph']} {r['vertex']}": -r["delta"] for r in undone} == FORMAT_1["cover"]
