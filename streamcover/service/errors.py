"""The two kinds of failure: those that stop the replica, and those that it retries."""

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
    """The replica must stop, because it cannot publish a correct cover until an operator acts."""

    def __init__(self, code: Code, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}. Remedy: {remedy}.")
        self.code = code
        self.cause = cause
        self.remedy = remedy


TRANSIENT: Final = (LogMoved, errors.KafkaError, TimeoutError, OSError)
"""The failures that may be gone at the next attempt."""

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
    """Return the error for a corrupt batch. `role` says what its topic is for."""
    if role in ("input", "repartition"):
        remedy = f"{error.remedy}; else run `streamcover accept-gap` to go on without those records"
        return ServiceError("input_damaged", error.cause, remedy)
    code: Code = "state_damaged" if role == "state" else "output_lost"
    return ServiceError(code, error.cause, f"{error.remedy}; else {START_AGAIN}")


def raise_if_denied(error: BaseException) -> None:
    """Raise ServiceError if the error comes from a missing ACL, which no retry can mend."""
    cause: BaseException | None = error
    while cause is not None:
        if kind := _RESOURCES.get(type(cause)):
            raise not_authorized(f"use the {kind} {cause.args[0]}") from error
        cause = cause.__cause__
