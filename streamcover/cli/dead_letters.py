"""`streamcover dead-letters`: list rejected records, and send them again."""

import base64
import json
import re
from collections import Counter
from collections.abc import Collection
from typing import Any, get_args

import click

from streamcover.admin import resend
from streamcover.admin.dead_letters import SENDABLE, DeadLetter, DeadLetterLog, Selection, Status
from streamcover.admin.deployment import Deployment
from streamcover.cli import console
from streamcover.cli.clients import count, note, run
from streamcover.cli.options import Callback
from streamcover.service.settings import ServiceSettings
from streamcover.text import quoted
from streamcover.wire.reasons import REASONS

_WARNING = "They arrive after newer events, so an old insert can bring back a deleted edge."
_WHY_SKIPPED: dict[Status, str] = {
    "new": "not yet sent again: --status new sends them",
    "returned": "rejected again after a resend: --status returned sends them",
    "resent": "sent before: --status resent sends them once more",
    "repeat": "the same record as an earlier letter",
    "cut": "only part of the value was kept, so the producer must send them",
    "unsendable": "not from a partition of the input, or too large for it",
}


def _spans(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[range]:
    spans = []
    for text in texts:
        match = re.fullmatch(r"([0-9]{1,19})(?:-([0-9]{1,19}))?", text)
        if not (match and (span := range(int(match[1]), int(match[2] or match[1]) + 1))):
            raise click.BadParameter(f"{quoted(text)} is not an offset or a range such as 10-20")
        spans.append(span)
    return spans


def _selectable(callback: Callback) -> Callback:
    options = (
        click.option(
            "--reason",
            "reasons",
            type=click.Choice(REASONS),
            metavar="CODE",
            multiple=True,
            help="Take only the records that were rejected for this reason. You can repeat this "
            "option.",
        ),
        click.option(
            "--topic",
            "topics",
            multiple=True,
            help="Take only the records from this input topic. You can repeat this option.",
        ),
        console.partition_option,
        click.option(
            "--offset",
            "offsets",
            metavar="N[-M]",
            multiple=True,
            callback=_spans,
            help="Take only the records from this input offset, or from this range, which includes "
            "both ends. You can repeat this option.",
        ),
    )
    for option in reversed(options):
        callback = option(callback)
    return callback


def _selection(chosen: Collection[int], **others: Any) -> Selection:
    return Selection(partitions=chosen, **others)


@click.group()
def command() -> None:
    """List rejected records, and send them again."""


@command.command("list")
@_selectable
@click.option(
    "--status",
    "statuses",
    type=click.Choice(get_args(Status)),
    multiple=True,
    help="List only the dead letters with this status. You can repeat this option.",
)
@click.option(
    "--limit",
    type=click.IntRange(0),
    metavar="N",
    help="List at most this many dead letters. All of them are counted.",
)
@console.json_option
@console.deployment_settings()
def list_letters(
    settings: ServiceSettings,
    statuses: tuple[Status, ...],
    limit: int | None,
    as_json: bool,
    **selection: Any,
) -> None:
    """Show the dead letters, each with its origin, status and cause. It changes nothing."""
    reasons: Counter[str] = Counter()

    async def show() -> None:
        async with Deployment.open(settings) as deployment:
            async for letter in (await DeadLetterLog.open(deployment)).letters(
                _selection(**selection)
            ):
                if statuses and letter.status not in statuses:
                    continue
                if limit is None or reasons.total() < limit:
                    console.say(*([_as_json(letter)] if as_json else _as_text(letter)))
                reasons[letter.reason or "unknown"] += 1

    run(show())
    tally = "".join(f", {number:,} {reason}" for reason, number in reasons.most_common())
    note(count(reasons.total(), "dead letter", "dead letters") + tally.replace(",", ":", 1))


@command.command("resend")
@_selectable
@click.option(
    "--status",
    "statuses",
    type=click.Choice(SENDABLE),
    multiple=True,
    default=["new"],
    show_default=True,
    help="Send the dead letters with this status. You can repeat this option.",
)
@console.yes_option
@console.deployment_settings()
def resend_letters(
    settings: ServiceSettings, statuses: tuple[Status, ...], yes: bool, **selection: Any
) -> None:
    """Send dead letters back to the topic and partition that they came from.

    Each dead letter is sent only once, even if it is rejected again, unless --status asks for it.
    Replicas may be running. It shows what it will do, and asks for confirmation.
    """
    plan = run(resend.plan(settings, _selection(**selection), statuses))
    for status, number in sorted(plan.skipped.items()):
        console.say(f"Skipping {number:,} {status} ({_WHY_SKIPPED[status]}).")
    if not plan.sending:
        console.say("There is nothing to send.")
        return
    title = f"From {settings.dead_letters} on {settings.bootstrap_servers}:"
    console.confirm(title, plan.steps(), [_WARNING], yes=yes)
    lots: list[int] = []
    try:
        run(resend.apply(plan, lots.append))
    finally:
        console.say(f"Sent {sum(lots):,} of {plan.sending.total():,}.")


def _as_text(letter: DeadLetter) -> list[str]:
    origin, record = letter.origin, letter.record
    place = f"{origin.topic} partition {origin.partition} offset {origin.offset}" if origin else "?"
    key = f"key {_excerpt(record.key)}  " if record.key else ""
    return [
        f"{place}  {letter.status}  {letter.reason}: {letter.message}",
        f"  {key}value {_excerpt(record.value or b'')}",
    ]


def _excerpt(data: bytes) -> str:
    return data[:200].decode(errors="backslashreplace") + "..." * (len(data) > 200)


def _as_json(letter: DeadLetter) -> str:
    origin = letter.origin._asdict() if letter.origin else {}
    fields = {name: origin.get(name) for name in ("topic", "partition", "offset", "timestamp")}
    fields |= {"status": letter.status, "reason": letter.reason, "message": letter.message}
    for name, data in (("key", letter.record.key), ("value", letter.record.value)):
        try:
            fields[name] = None if data is None else data.decode()
        except UnicodeDecodeError:
            fields[f"{name}_base64"] = base64.b64encode(data or b"").decode()
    return json.dumps(fields, separators=(",", ":"))
