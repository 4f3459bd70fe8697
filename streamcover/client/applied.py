"""Lets a producer wait until the service has applied its events."""

from collections.abc import Mapping

from aiokafka import errors

from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Cluster, checked_topic_name
from streamcover.kafka.errors import AccessDenied
from streamcover.kafka.fetch import Place
from streamcover.kafka.progress import until_committed, until_consumed, until_readable
from streamcover.kafka.retry import retrying


class NotApplied(StreamcoverError, TimeoutError):
    """The time ran out. The events are in Kafka, and the service may still apply them."""


async def until_applied(
    cluster: Cluster,
    group: str,
    ends: Mapping[Place, int],
    repartition: bool | None,
    published: list[str],
) -> None:
    """Wait until the service has committed all the input before `ends`.

    `ends` has, for each partition, the offset after the producer's last record. If the service has
    a router, this also waits for the engines to consume what the router has passed on. Last, it
    waits until the commits can be read on the `published` topics.
    """
    routed = checked_topic_name(f"{group}-repartition")
    try:
        await until_committed(cluster, group, ends)
        if repartition is not False:
            hint = ", or pass repartition=False if the service has no router"
            places = await _partitions(cluster, routed, hint, required=bool(repartition))
            await until_consumed(cluster, group, places)
        # A commit reaches the group's offsets and each topic separately, and in any order.
        for topic in published:
            await until_readable(cluster, await _partitions(cluster, checked_topic_name(topic)))
    except errors.GroupAuthorizationFailedError:
        raise AccessDenied("Describe", "group", group) from None
    except errors.KafkaError as error:
        raise StreamcoverError(f"cannot tell what {group} has applied: {error!r}") from error


async def _partitions(
    cluster: Cluster, name: str, hint: str = "", *, required: bool = True
) -> list[Place]:
    described = await retrying(f"describe {name}", lambda: cluster.describe([name]), cluster.forget)
    topic = described[name]
    if not topic.visible:
        raise AccessDenied("Describe", "topic", name + hint)
    if required and not topic.leaders:
        raise StreamcoverError(f"there is no topic {name}")
    return [Place(name, number) for number in topic.leaders]
