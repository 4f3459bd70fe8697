"""Puts one request's questions to the partitions' owners, and notes which give no answer."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Final, Generic, NamedTuple, TypeVar

from streamcover.api import certificate
from streamcover.api.models import Code, Part, RequestRefused, Unread
from streamcover.api.replies import Body
from streamcover.api.scope import READ_SECONDS
from streamcover.api.whole.local import LocalPartitions
from streamcover.api.whole.peers import Peers, Unreachable
from streamcover.api.whole.questions import QUESTIONS, Question
from streamcover.service.group.directory import Directory, Owner
from streamcover.service.stage import ROUTER

T = TypeVar("T")

CERTIFICATE: Final = "Certificate"
_CERTIFICATE_SECONDS: Final = 600
_TRAVEL_SECONDS: Final = 2
_UNREAD: Final[dict[Code, str]] = {
    "held_elsewhere": "elsewhere",
    "restoring": "restoring",
    "unavailable": "busy",
    "too_many_requests": "busy",
}


class Answer(NamedTuple, Generic[T]):
    value: T
    seq: int


Outcomes = dict[int, Answer[T] | RequestRefused]


class Fanout:
    """Unless the request allows a partial answer, it fails if any partition gives no answer."""

    def __init__(
        self,
        local: LocalPartitions,
        directory: Directory,
        peers: Peers,
        only: int | None,
        partial: bool,
    ) -> None:
        self.settings = local.settings
        self.partitions = local.scope(only).partitions
        self.unread = Unread([], [], [])
        self._local, self._directory, self._peers, self._partial = local, directory, peers, partial
        self._failed: dict[int, RequestRefused] = {}
        self._checked: dict[int, int] = {}

    async def ask(
        self, question: Question[T], partitions: Iterable[int] | None = None
    ) -> dict[int, Answer[T]]:
        """Return each partition's answer, in the order of their numbers."""
        wanted = self.partitions if partitions is None else partitions
        outcomes = await self._gather(question, [n for n in wanted if n not in self._failed])
        answers = {}
        for partition, outcome in sorted(outcomes.items()):
            if isinstance(outcome, RequestRefused):
                self._note(partition, outcome)
            else:
                answers[partition] = outcome
                self._checked[partition] = outcome.seq
        if not self._partial:
            self.require_all()
        return answers

    async def ask_router(self, question: Question[T]) -> T | None:
        """Return the router's answer, or None. It holds no graph, so a reply can do without it."""
        outcome = (await self._gather(question, [ROUTER]))[ROUTER]
        return None if isinstance(outcome, RequestRefused) else outcome.value

    async def certificate(self, graph: str, partition: int) -> Body:
        """Return the JSON of a `CertificatePart`, or an empty body if there is none."""
        try:
            if partition in self._local.owned:
                return await _certificate(self._local, graph, partition)
            owner = (await self._directory.owners()).get(partition)
            request = _request(CERTIFICATE, {"graph": graph}, [partition])
            return await self._forward(owner, partition, request, _CERTIFICATE_SECONDS)
        except RequestRefused as refusal:
            self._note(partition, refusal)
        if not self._partial:
            self.require_all()
        return Body()

    def require_all(self) -> None:
        if self._failed:
            first = next(iter(self._failed.values())).problem
            code: Code = "restoring" if first.error == "restoring" else "unavailable"
            raise self.refusal(code, first.message)

    def absent(self, code: Code) -> RequestRefused:
        """Return the error for something that was not found. Raise if a partition was not read."""
        self.require_all()
        return self.refusal(code, f"There is no such {code.partition('_')[0]}.")

    def refusal(self, code: Code, message: str) -> RequestRefused:
        checked = [Part(*each) for each in sorted(self._checked.items())]
        return RequestRefused(code, message, checked, self.unread)

    def _note(self, partition: int, refusal: RequestRefused) -> None:
        problem = refusal.problem
        if problem.error not in _UNREAD:
            raise self.refusal(problem.error, problem.message)
        self._failed[partition] = refusal
        getattr(self.unread, _UNREAD[problem.error]).append(partition)

    async def _gather(self, question: Question[T], partitions: list[int]) -> Outcomes[T]:
        here = [n for n in partitions if n in self._local.owned]
        shares: dict[Owner | None, list[int]] = defaultdict(list)
        if others := sorted(set(partitions) - set(here)):
            owners = await self._directory.owners()
            for partition in others:
                shares[owners.get(partition)].append(partition)
        asked = [self._ask_owner(question, owner, share) for owner, share in shares.items()]
        groups = await asyncio.gather(_ask_here(self._local, question, here), *asked)
        return {partition: outcome for group in groups for partition, outcome in group.items()}

    async def _ask_owner(
        self, question: Question[T], owner: Owner | None, partitions: list[int]
    ) -> Outcomes[T]:
        request = _request(type(question).__name__, question.model_dump(), partitions)
        try:
            body = await self._forward(owner, partitions[0], request, READ_SECONDS)
        except RequestRefused as refusal:
            return dict.fromkeys(partitions, refusal)
        with suppress(ValueError):
            rows = json.loads(b"".join(body))
            return {n: _decode(question, row) for n, row in zip(partitions, rows, strict=True)}
        return dict.fromkeys(partitions, _other_release())

    async def _forward(
        self, owner: Owner | None, partition: int, request: bytes, seconds: float
    ) -> Body:
        if owner is None:
            raise RequestRefused("held_elsewhere", f"Partition {partition} has no owner just now.")
        try:
            return await self._peers.ask(owner, request, seconds + _TRAVEL_SECONDS)
        except Unreachable as error:
            message = f"The owner of partition {partition} {error}."
            raise RequestRefused("held_elsewhere", message) from None


async def answer_peer(local: LocalPartitions, request: dict[str, Any]) -> Body:
    """Answer another replica's `Fanout`, from this replica's partitions alone."""
    name, arguments, partitions = request["question"], request["arguments"], request["partitions"]
    if name == CERTIFICATE:
        return await _certificate(local, arguments["graph"], partitions[0])
    try:
        question = QUESTIONS[name].model_validate(arguments)
    except (KeyError, ValueError):
        raise _other_release() from None
    outcomes = await _ask_here(local, question, partitions)
    return Body().add(json.dumps([_encode(question, outcomes[n]) for n in partitions]).encode())


async def _ask_here(
    local: LocalPartitions, question: Question[T], partitions: list[int]
) -> Outcomes[T]:
    async def outcome(partition: int) -> Answer[T] | RequestRefused:
        try:
            return Answer(*await question.answer(local, partition))
        except RequestRefused as refusal:
            return refusal

    return dict(zip(partitions, await asyncio.gather(*map(outcome, partitions)), strict=True))


async def _certificate(local: LocalPartitions, graph: str, partition: int) -> Body:
    return await certificate.part(local.running(partition), partition, graph) or Body()


def _other_release() -> RequestRefused:
    return RequestRefused(
        "held_elsewhere", "A partition's owner runs a release that cannot answer this query."
    )


# These use the standard library's JSON, because orjson cannot carry infinity or very large whole
# numbers.


def _request(name: str, arguments: object, partitions: list[int]) -> bytes:
    return json.dumps({"question": name, "arguments": arguments, "partitions": partitions}).encode()


def _encode(question: Question[T], outcome: Answer[T] | RequestRefused) -> dict[str, object]:
    if isinstance(outcome, RequestRefused):
        return {"error": outcome.problem.error, "message": outcome.problem.message}
    return {"value": question.reply.dump_python(outcome.value), "seq": outcome.seq}


def _decode(question: Question[T], row: dict[str, Any]) -> Answer[T] | RequestRefused:
    if "error" in row:
        return RequestRefused(row["error"], row["message"])
    return Answer(question.reply.validate_python(row["value"]), row["seq"])
