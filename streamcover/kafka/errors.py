"""What can go wrong with a request, and whether it is worth sending again."""

from typing import Final

from aiokafka import errors

from streamcover.errors import StreamcoverError


class AccessDenied(StreamcoverError):
    """An ACL is missing."""

    def __init__(self, operation: str, kind: str, name: str) -> None:
        super().__init__(f"not authorized: grant {operation} on {kind} {name}")


class LogMoved(Exception):
    """A log is not as its reader or writer last saw it."""


class OutOfRange(LogMoved):
    """The log no longer has, or never had, the offset that was asked for."""


class Truncated(LogMoved):
    """Records that were read have been dropped from the log. Others may stand at their offsets."""

    def __init__(self, log: str, offset: int) -> None:
        super().__init__(f"{log} lost its records from offset {offset} on, after they were read")
        self.offset = offset


class StaleLeaderEpoch(errors.KafkaError):  # type: ignore[misc]
    """The broker and we disagree on how often the partition's leader has changed."""

    retriable = True


class InstanceFenced(errors.KafkaError):  # type: ignore[misc]
    """Another member has joined the group under this one's instance id."""


_UNKNOWN_TO_AIOKAFKA: Final = {
    74: StaleLeaderEpoch,
    75: StaleLeaderEpoch,
    78: errors.LeaderNotAvailableError,
    82: InstanceFenced,
    90: errors.InvalidProducerEpoch,
    100: errors.UnknownTopicOrPartitionError,
}
# Kafka counts these as retriable, and aiokafka does not. Code 13 is a broker's network error.
_ALSO_RETRIABLE: Final = (
    errors.ConcurrentTransactions,
    errors.ReplicaNotAvailableError,
    errors.StaleLeaderEpochCodeError,
)


def error_for(code: int, subject: str) -> errors.KafkaError:
    """The exception for a broker's error code. `subject` is the topic, group or id concerned."""
    kind = _UNKNOWN_TO_AIOKAFKA.get(code) or errors.for_code(code)
    return kind(f"code {code}, for {subject}" if kind is errors.UnknownError else subject)


def check(code: int, subject: str) -> None:
    if code:
        raise error_for(code, subject)


def is_retriable(error: BaseException) -> bool:
    retriable = isinstance(error, errors.KafkaError) and error.retriable
    return bool(retriable) or isinstance(error, _ALSO_RETRIABLE)
