"""Puts one request's questions to the partitions, wherever they are, and notes which are silent."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Final, Generic, NamedTuple, TypeVar

from streamcover.api import certificate
from streamcover.api.models import Code, Part, Refusal, Unread
from streamcover.api.replies import Body
from streamcover.api.scope import READ_SECONDS
from streamcover.api.whole.peers import Peers, Unreachable
from streamcover.api.whole.questions import QUESTIONS, Question
from streamcover.api.whole.site import Site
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


Outcomes = dict[int, Answer[T] | Refusal]


class Fanout:
    """Unless the request allows a partial answer, the first silent partition ends it."""

    def __init__(
        self, site: Site, directory: Directory, peers: Peers, only: int | None, partial: bool
    ) -> None:
        self.settings = site.settings
        self.partitions = site.scope(only).partitions
        self.unread = Unread([], [], [])
        self._site, self._directory, self._peers, self._partial = site, directory, peers, partial
        self._silent: dict[int, Refusal] = {}
        self._checked: dict[int, int] = {}

    async def ask(
        self, question: Question[T], partitions: Iterable[int] | None = None
    ) -> dict[int, Answer[T]]:
        """The answers, in the order of the partitions."""
        wanted = self.partitions if partitions is None else partitions
        outcomes = await self._gather(question, [n for n in wanted if n not in self._silent])
        answers = {}
        for partition, outcome in sorted(outcomes.items()):
            if isinstance(outcome, Refusal):
                self._note(partition, outcome)
            else:
                answers[partition] = outcome
                self._checked[partition] = outcome.seq
        if not self._partial:
            self.require_all()
        return answers

    async def ask_router(self, question: Question[T]) -> T | None:
        """None if it is silent. It holds no part of a graph, so an answer is whole without it."""
        outcome = (await self._gather(question, [ROUTER]))[ROUTER]
        return None if isinstance(outcome, Refusal) else outcome.value

    async def certificate(self, graph: str, partition: int) -> Body:
        """A `CertificatePart`, or nothing."""
        try:
            if partition in self._site.owned:
                return await _certificate(self._site, graph, partition)
            owner = (await self._directory.owners()).get(partition)
            request = _request(CERTIFICATE, {"graph": graph}, [partition])
            return await self._forward(owner, partition, request, _CERTIFICATE_SECONDS)
        except Refusal as refusal:
            self._note(partition, refusal)
        if not self._partial:
            self.require_all()
        return Body()

    def require_all(self) -> None:
        if self._silent:
            first = next(iter(self._silent.values())).problem
            code: Code = "restoring" if first.error == "restoring" else "unavailable"
            raise self.refusal(code, first.message)

    def absent(self, code: Code) -> Refusal:
        """Only a search of all partitions rules a thing out."""
        self.require_all()
        return self.refusal(code, f"There is no such {code.partition('_')[0]}.")

    def refusal(self, code: Code, message: str) -> Refusal:
        checked = [Part(*each) for each in sorted(self._checked.items())]
        return Refusal(code, message, checked, self.unread)

    def _note(self, partition: int, refusal: Refusal) -> None:
        problem = refusal.problem
        if problem.error not in _UNREAD:
            raise self.refusal(problem.error, problem.message)
        self._silent[partition] = refusal
        getattr(self.unread, _UNREAD[problem.error]).append(partition)

    async def _gather(self, question: Question[T], partitions: list[int]) -> Outcomes[T]:
        here = [n for n in partitions if n in self._site.owned]
        shares: dict[Owner | None, list[int]] = defaultdict(list)
        if others := sorted(set(partitions) - set(here)):
            owners = await self._directory.owners()
            for partition in others:
                shares[owners.get(partition)].append(partition)
        asked = [self._ask_owner(question, owner, share) for owner, share in shares.items()]
        groups = await asyncio.gather(_ask_here(self._site, question, here), *asked)
        return {partition: outcome for group in groups for partition, outcome in group.items()}

    async def _ask_owner(
        self, question: Question[T], owner: Owner | None, partitions: list[int]
    ) -> Outcomes[T]:
        request = _request(type(question).__name__, question.model_dump(), partitions)
        try:
            body = await self._forward(owner, partitions[0], request, READ_SECONDS)
        except Refusal as refusal:
            return dict.fromkeys(partitions, refusal)
        with suppress(ValueError):
            rows = json.loads(b"".join(body))
            return {n: _decode(question, row) for n, row in zip(partitions, rows, strict=True)}
        return dict.fromkeys(partitions, _other_release())

    async def _forward(
        self, owner: Owner | None, partition: int, request: bytes, seconds: float
    ) -> Body:
        if owner is None:
            raise Refusal("held_elsewhere", f"Partition {partition} has no owner just now.")
        try:
            return await self._peers.ask(owner, request, seconds + _TRAVEL_SECONDS)
        except Unreachable as error:
            message = f"The owner of partition {partition} {error}."
            raise Refusal("held_elsewhere", message) from None


async def answer_peer(site: Site, request: dict[str, Any]) -> Body:
    """The other end of `Fanout`. It has no way to forward."""
    name, arguments, partitions = request["question"], request["arguments"], request["partitions"]
    if name == CERTIFICATE:
        return await _certificate(site, arguments["graph"], partitions[0])
    try:
        question = QUESTIONS[name].model_validate(arguments)
    except (KeyError, ValueError):
        raise _other_release() from None
    outcomes = await _ask_here(site, question, partitions)
    return Body().add(json.dumps([_encode(question, outcomes[n]) for n in partitions]).encode())


async def _ask_here(site: Site, question: Question[T], partitions: list[int]) -> Outcomes[T]:
    async def outcome(partition: int) -> Answer[T] | Refusal:
        try:
            return Answer(*await question.answer(site, partition))
        except Refusal as refusal:
            return refusal

    return dict(zip(partitions, await asyncio.gather(*map(outcome, partitions)), strict=True))


async def _certificate(site: Site, graph: str, partition: int) -> Body:
    return await certificate.part(site.running(partition), partition, graph) or Body()


def _other_release() -> Refusal:
    return Refusal("held_elsewhere", "A partition's owner is of a release with other queries.")


# The standard library's JSON keeps long whole numbers and infinity as they are.


def _request(name: str, arguments: object, partitions: list[int]) -> bytes:
    return json.dumps({"question": name, "arguments": arguments, "partitions": partitions}).encode()


def _encode(question: Question[T], outcome: Answer[T] | Refusal) -> dict[str, object]:
    if isinstance(outcome, Refusal):
        return {"error": outcome.problem.error, "message": outcome.problem.message}
    return {"value": question.reply.dump_python(outcome.value), "seq": outcome.seq}


def _decode(question: Question[T], row: dict[str, Any]) -> Answer[T] | Refusal:
    if "error" in row:
        return Refusal(row["error"], row["message"])
    return Answer(question.reply.validate_python(row["value"]), row["seq"])
