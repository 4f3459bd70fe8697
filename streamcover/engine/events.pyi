from collections.abc import Sequence

OP_NAMES: tuple[str, ...]

class EventBatch:
    """Decoded events, in order.

    `record` is the caller's number for an event, below 2**32, which a refusal gives back.
    `name` is an edge's id. Demands and capacities are in millionths, and times in milliseconds.
    An empty id or a number out of range raises ValueError, and adds nothing.
    """

    def __len__(self) -> int: ...
    def vertex(
        self,
        record: int,
        graph: str,
        vertex: str,
        cost: float | None = None,
        capacity: int | None = None,
        max_copies: int | None = None,
        time: int | None = None,
    ) -> None:
        """None keeps a value. `UNLIMITED` lifts the capacity, and `NO_LIMIT` lifts `max_copies`."""

    def undeclare(self, record: int, graph: str, vertex: str, time: int | None = None) -> None:
        """The vertex returns to the default terms. It keeps its edges, and goes with the last."""

    def insert(
        self,
        record: int,
        graph: str,
        name: str | None,
        endpoints: Sequence[str],
        demand: int = 1_000_000,
        time: int | None = None,
        owner: str | None = None,
        copy: int | None = None,
    ) -> None:
        """`owner` and `copy` say where it runs already. An owner that is no endpoint is ignored."""

    def delete(
        self,
        record: int,
        graph: str,
        name: str | None,
        endpoints: Sequence[str] = (),
        time: int | None = None,
    ) -> None: ...
    def remove_vertex(
        self,
        record: int,
        graph: str,
        vertex: str,
        time: int | None = None,
        keep_edges: bool = False,
    ) -> None: ...
    def clear(self, record: int, graph: str, time: int | None = None) -> None: ...
    def advance(self, time: int) -> None:
        """Move event time on with no event, so that edges expire and idle copies stop."""

    def events_as_tuples(
        self,
    ) -> list[
        tuple[int, str, str, str | None, tuple[str, ...], float | None, int | None, int | None]
    ]:
        """Each event's record, op, graph, name, endpoints, cost, amount and time."""

    def limits(self) -> list[int | None]:
        """Each event's `max_copies`."""

    def starts(self) -> dict[int, tuple[int, int | None]]:
        """For each insert that states an owner, the owner's place as an endpoint, and the copy."""

    def keeping_edges(self) -> list[int]:
        """The places of the events that remove a vertex and keep its edges."""
