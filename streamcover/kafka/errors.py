"""What can go wrong with a request, and whether it is worth sending again."""

from typing import Any, Final

from aiokafka import errors

from streamcover.errors import StreamcoverError


class AccessDenied(StreamcoverError):
    """An ACL is missing."""

    def __init__(self, operation: str, kind: str, name: str) -> None:
        super().__init__(f"not authorized: grant {operation} on {kind} {name}")


class NoCommonVersion(StreamcoverError):
    """A broker takes no version of a request that this client can send."""

    def __init__(self, broker: object, request: Any, taken: tuple[int, int] | None) -> None:
        ours = sorted(kind.API_VERSION for kind in request._CLASSES)
        theirs = f"versions {taken[0]} to {taken[1]}" if taken else "no version"
        too_new = taken and taken[0] > ours[0]
        super().__init__(
            f"the broker at {broker} takes {theirs} of the request {type(request).__name__} (API "
            f"key {request.API_KEY}), and streamcover sends only {', '.join(map(str, ours))}: "
            + ("upgrade streamcover" if too_new else "use Kafka 2.8 or later")
        )


class DamagedBatch(StreamcoverError):
    """A batch of records has failed its checksum in two fetches, so the broker's copy is bad."""

    def __init__(self, topic: str, partition: int, offset: int, end: int) -> None:
        self.cause = (
            f"the records at offsets {offset} to {end - 1} of partition {partition} of {topic} "
            "fail their checksum"
        )
        self.remedy = "if another broker holds that partition undamaged, make it the leader"
        super().__init__(f"{self.cause}: {self.remedy}")
        self.topic, self.offset, self.end = topic, offset, end


class OtherCluster(errors.KafkaConnectionError):  # type: ignore[misc]
    """An address answers for another cluster than the one that this process began with."""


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


class FailedRead(errors.KafkaError):  # type: ignore[misc]
    """A broker could not read a log and gives no reason, as when its tiered storage is down."""

    retriable = True


class FailedChecksum(errors.KafkaError):  # type: ignore[misc]
    """A batch of records arrived damaged. It may be sound when it is fetched again."""

    retriable = True


class BatchRefused(errors.KafkaError):  # type: ignore[misc]
    """A broker has refused records under one of the topic's rules, and would do so again."""

    REASONS: Final = {
        32: (
            "their timestamps are too far from the broker's clock",
            "raise message.timestamp.before.max.ms and message.timestamp.after.max.ms (before "
            "Kafka 3.6, message.timestamp.difference.max.ms) on {}",
        ),
        44: ("they break a policy of the cluster", "ask the cluster's operator to allow {}"),
        76: ("it does not take their compression", "use another compression for {}"),
        87: (
            "they are not valid there",
            "look for the cause in the broker's log, and check the cleanup.policy and any "
            "validation of records on {}",
        ),
    }

    def __init__(self, code: int, topic: str, partition: int) -> None:
        reason, remedy = self.REASONS[code]
        self.cause = f"partition {partition} of {topic} refuses records because {reason}"
        self.remedy = remedy.format(topic)

    def __str__(self) -> str:
        return f"{self.cause}: {self.remedy}"


class InstanceFenced(errors.KafkaError):  # type: ignore[misc]
    """Another member has joined the group under this one's instance id."""


_UNKNOWN_LEADER_EPOCH: Final = 75
_UNKNOWN_TO_AIOKAFKA: Final = {
    72: errors.LeaderNotAvailableError,
    74: StaleLeaderEpoch,
    _UNKNOWN_LEADER_EPOCH: StaleLeaderEpoch,
    78: errors.LeaderNotAvailableError,
    82: InstanceFenced,
    90: errors.InvalidProducerEpoch,
    100: errors.UnknownTopicOrPartitionError,
}
# Kafka counts these as retriable, and aiokafka does not. The last is aiokafka's name for code 13,
# which is a network error between brokers.
_ALSO_RETRIABLE: Final = (
    errors.ConcurrentTransactions,
    errors.CorruptRecordException,
    errors.ReplicaNotAvailableError,
    errors.StaleLeaderEpochCodeError,
)


def error_for(code: int, subject: str) -> errors.KafkaError:
    """The exception for a broker's error code. `subject` is the topic, group or id concerned."""
    kind = _UNKNOWN_TO_AIOKAFKA.get(code) or errors.for_code(code)
    if code == _UNKNOWN_LEADER_EPOCH:
        # Our view never goes back to an older epoch, so only a new process can follow a cluster
        # that has. It then also reads the logs afresh, which have probably gone back too.
        return kind(
            f"{subject}: the broker has not heard of the latest election. If the cluster was "
            "restored from a backup, restart this process"
        )
    return kind(f"code {code}, for {subject}" if kind is errors.UnknownError else subject)


def check(code: int, subject: str) -> None:
    if code:
        raise error_for(code, subject)


def is_retriable(error: BaseException) -> bool:
    retriable = isinstance(error, errors.KafkaError) and error.retriable
    return bool(retriable) or isinstance(error, _ALSO_RETRIABLE)
