"""The Python client: send events, follow the cover, and ask the query API.

It has three independent parts, which all run on asyncio.

- Sending. `Producer` encodes each event. `routing.py` checks it with the service's own decoder, so
  that a bad event fails in the caller, and chooses its partition. `outbox.py` delivers the records
  in order.
- Following. `follower.py` fetches a published topic, and `partition.py` cuts each partition's log
  where the service's batches end, so that nobody sees half a batch. `Subscriber` and
  `AssignmentSubscriber` add those pieces up, and `Applier` turns the cover into calls that start
  and stop copies.
- Asking. `QueryClient` reads the query API over HTTP, and needs no access to Kafka.

Only the names in `__all__` are public. docs/guides/client.md shows how to use them.
"""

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
