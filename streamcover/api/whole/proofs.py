"""How replicas prove to each other that they have the token, without sending it.

Whoever can join the group can give any address, and so receive requests. A request's proof names
the member that it is for, so it is worth nothing at any other. A reply's proof names the request,
so a member without the token cannot make up an answer.
"""

import hashlib
import hmac
import secrets
import time
from collections.abc import Iterable
from typing import Final, NamedTuple, Self

HEADER: Final = "Streamcover-Proof"
MAX_SKEW_SECONDS: Final = 300


class Unproven(Exception):
    """The message continues a sentence that starts "The proof"."""


class Content(NamedTuple):
    """A body's length and digest. A proof signs these, so it is checked before the body is read."""

    length: int
    digest: str

    @classmethod
    def of(cls, pieces: Iterable[bytes]) -> Self:
        digest, length = hashlib.sha256(), 0
        for piece in pieces:
            digest.update(piece)
            length += len(piece)
        return cls(length, digest.hexdigest())


def for_member(member_id: str) -> str:
    return f"request to {member_id}"


def for_reply(request_proof: str, status: int) -> str:
    return f"reply {status} to {request_proof}"


def prove(key: bytes, purpose: str, content: Content) -> str:
    claim = f"{int(time.time())} {secrets.token_hex(16)} {content.length} {content.digest}"
    return f"{claim} {_mac(key, purpose, claim)}"


def verify(key: bytes, purpose: str, proof: str) -> Content:
    claim, _, mac = proof.rpartition(" ")
    if not (proof.isascii() and hmac.compare_digest(mac, _mac(key, purpose, claim))):
        raise Unproven("is missing, or is from another token, or is for another member")
    made, _, length, digest = claim.split(" ")
    if abs(time.time() - int(made)) > MAX_SKEW_SECONDS:
        raise Unproven(f"is from a clock that is over {MAX_SKEW_SECONDS} s off")
    return Content(int(length), digest)


def _mac(key: bytes, purpose: str, claim: str) -> str:
    return hmac.new(key, f"{claim}\n{purpose}".encode(), "sha256").hexdigest()
