"""What producers of events, subscribers to the cover and users of the query API import."""

from streamcover.client.answers import EdgeInfo, GraphInfo, VertexInfo
from streamcover.client.applier import Applier
from streamcover.client.assignments import AssignmentBatch, AssignmentSubscriber
from streamcover.client.cover import Batch, Change
from streamcover.client.outbox import DeliveryError
from streamcover.client.producer import InvalidEvent, Producer
from streamcover.client.queries import QueryClient, QueryError
from streamcover.client.records import Assignment
from streamcover.client.subscriber import Subscriber
from streamcover.errors import StreamcoverError
from streamcover.kafka.connection import ConnectionSettings

__all__ = [
    "Applier",
    "Assignment",
    "AssignmentBatch",
    "AssignmentSubscriber",
    "Batch",
    "Change",
    "ConnectionSettings",
    "DeliveryError",
    "EdgeInfo",
    "GraphInfo",
    "InvalidEvent",
    "Producer",
    "QueryClient",
    "QueryError",
    "StreamcoverError",
    "Subscriber",
    "VertexInfo",
]
