"""Deletes a topic."""

from aiokafka import errors
from aiokafka.protocol.admin import DeleteTopicsRequest

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import check
from streamcover.kafka.topics import _until


async def delete_topic(cluster: Cluster, name: str) -> None:
    """Return once the brokers know that it has gone."""
    await cluster.describe([])
    request = DeleteTopicsRequest([name], round(cluster.timeout * 1000))
    response = await cluster.send(cluster.controller, request, wait=cluster.timeout)
    [(_, code)] = response.topic_error_codes
    if code != errors.UnknownTopicOrPartitionError.errno:
        check(code, name)
    await _until(cluster, [name], lambda topic: not topic.partitions)
