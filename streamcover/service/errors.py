"""The two ways to fail: stop and say why, or take the partition over again."""

from typing import Final, Literal

from aiokafka import errors

from streamcover.errors import StreamcoverError
from streamcover.kafka.errors import DamagedBatch, LogMoved

Code = Literal[
    "bad_setting",
    "bad_topic",
    "foreign_output",
    "foreign_state",
    "input_damaged",
    "input_gap",
    "input_recreated",
    "not_authorized",
    "out_of_memory",
    "output_lost",
    "partitions_changed",
    "record_too_large",
    "state_damaged",
    "state_missing",
    "state_too_new",
    "topics_changed",
]

START_AGAIN: Final = "run `streamcover reset` to start again from the input that is left"


class ServiceError(StreamcoverError):
    """The guarantee cannot be kept until an operator acts."""

    def __init__(self, code: Code, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}. Remedy: {remedy}.")
        self.code = code
        self.cause = cause
        self.remedy = remedy


TRANSIENT: Final = (LogMoved, errors.KafkaError, TimeoutError, OSError)
"""Failures that a fresh start may get past."""

_RESOURCES: Final = {
    errors.TopicAuthorizationFailedError: "topic",
    errors.GroupAuthorizationFailedError: "group",
    errors.TransactionalIdAuthorizationFailed: "transactional id",
}


def not_authorized(what: str) -> ServiceError:
    return ServiceError(
        "not_authorized",
        f"not authorized to {what}",
        "grant the missing right; `streamcover doctor` lists them",
    )


def damaged(error: DamagedBatch, role: str) -> ServiceError:
    """`role` is what the damaged topic is for."""
    if role in ("input", "repartition"):
        remedy = f"{error.remedy}; else run `streamcover accept-gap` to go on without those records"
        return ServiceError("input_damaged", error.cause, remedy)
    code: Code = "state_damaged" if role == "state" else "output_lost"
    return ServiceError(code, error.cause, f"{error.remedy}; else {START_AGAIN}")


def raise_if_denied(error: BaseException) -> None:
    """Turn a refused right, which no retry mends, into a ServiceError."""
    cause: BaseException | None = error
    while cause is not None:
        if kind := _RESOURCES.get(type(cause)):
            raise not_authorized(f"use the {kind} {cause.args[0]}") from error
        cause = cause.__cause__
