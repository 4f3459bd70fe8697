"""The values that an engine's read-only calls return, and its errors."""

from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple, Protocol

from streamcover.errors import StreamcoverError

STATE_VERSION: Final = 1
"""The version of engine data that holds no limit and nothing of a scale-down delay."""
LATEST_STATE_VERSION: Final = 3
"""The latest that `Core.load` reads. `Core.snapshot_version` and `Changes.journal_version` say
which one their chunks need."""
UPDATE_COST_BOUNDS: Final = (0, *(2**i for i in range(21)))
"""Upper bounds of `Stats.update_cost`, which has one more count for all that is above them."""

RefusalReason = Literal[
    "too_many_edges",
    "too_many_vertices",
    "too_many_graphs",
    "out_of_memory",
    "finite_capacity",
    "unsplit_demand",
    "spread_limit",
]


class StateError(StreamcoverError):
    """Stored state is damaged, or does not suit the settings. The engine must be dropped."""


class Refusal(NamedTuple):
    """A well-formed event that the engine did not apply."""

    record: int
    reason: RefusalReason
    message: str


@dataclass(frozen=True, slots=True)
class Stats:
    """Totals over all graphs. The counters start at zero in each new engine."""

    graphs: int
    vertices: int
    edges: int
    copies: int
    """All published copies, including idle ones. `cost` includes them too."""
    cost: float
    lower_bound: float
    limited_bound: float
    """No cover that keeps every `max_copies` costs less. It is at least `lower_bound`."""
    guarantee: float
    """The largest of the graphs' worst cases, or `cost / lower_bound` if limits or idle copies
    make that larger. It can then be infinite."""
    excess_copies: int
    """Copies above their vertices' `max_copies`, and numbered copies that are overloaded."""
    undeclared_copies: int
    """Copies that the load needs on vertices that have no `vertex` event or row."""
    stray_copies: int
    """Those of `undeclared_copies` whose graphs declare some other vertex. It is 0 if undeclared
    vertices are drained, since their copies are then excess."""
    idle_copies: int
    """Copies that only `scale_down_delay` keeps."""
    idle_cost: float
    potential: float
    level_ups: int
    level_downs: int
    edge_updates: int
    events: dict[str, int]
    """Applied events by op: vertex, insert, delete, remove_vertex and clear."""
    repeated_inserts: int
    unknown_deletes: int
    expired_edges: int
    search_steps: int
    guard_moves: int
    search_moves: int
    """Edges that the search reassigned, which is what `max_moves` bounds."""
    limit_moves: int
    """Edges that were reassigned to keep vertices within their limits."""
    update_cost: tuple[int, ...]
    """Events by their edge updates, one count per bucket (not cumulative)."""


def stray_copies_notice(copies: int) -> str:
    return (
        f"Vertices that were never declared run copies ({copies:,} in all), in graphs that declare "
        "others. Such a vertex has the default cost and no limit, so a removed or misspelt worker "
        "attracts work. Declare it, or set undeclared_vertices to drained."
    )


@dataclass(frozen=True, slots=True)
class GraphView:
    name: str
    vertices: int
    edges: int
    copies: int
    cost: float
    lower_bound: float
    guarantee: float
    excess_copies: int
    idle_copies: int
    idle_cost: float
    potential: float
    level_cost: float
    """The cost of the level scheme's own cover."""
    level_bound: float
    """The level scheme's own lower bound."""
    top_level: int
    """The paper's L."""
    frequency: int
    """The paper's f: the most endpoints that an edge has had since the graph last had none."""
    limited_bound: float = 0
    """It is 0 in the answer of a replica of an earlier release, and else at least `lower_bound`."""


class _Bounded(Protocol):
    @property
    def lower_bound(self) -> float: ...
    @property
    def limited_bound(self) -> float: ...
    @property
    def excess_copies(self) -> int: ...


def best_bound(totals: _Bounded) -> float:
    """The bound to compare the cost with. The limited one does not apply to a cover with excess."""
    return totals.lower_bound if totals.excess_copies else totals.limited_bound


class LevelView(NamedTuple):
    """A vertex in the level scheme of one demand cluster. An edge at level i weighs beta**-i."""

    cluster: int
    level: int
    floor: int
    weight: float


@dataclass(frozen=True, slots=True)
class VertexView:
    """`capacity` and `load` are in millionths. A capacity of None is unlimited."""

    id: str
    cost: float
    capacity: int | None
    declared: bool
    copies: int
    load: int
    degree: int
    levels: tuple[LevelView, ...]
    max_copies: int | None
    excess: int
    """Those of `copies` that are above `max_copies`, or hold an edge that is too large for them."""
    idle: int
    """Those of `copies` that the load does not need."""
    premium: float = field(default=0, compare=False)
    """How far the `limited_dual` values in one copy may exceed its cost. It is 0 if drained."""
    served: int | None = field(default=None, compare=False)
    """How many edges it serves. None in the answer of a replica of an earlier release."""


@dataclass(frozen=True, slots=True)
class EdgeView:
    """`demand` is in millionths. A graph's `dual` values add up to its lower bound or more."""

    id: str | None
    endpoints: tuple[str, ...]
    demand: int
    owner: str
    dual: float
    level: int
    cluster: int
    limited_dual: float = field(default=0, compare=False)
    """These add up to the limited bound or more, once each premium times its limit is taken off."""
    copy: int | None = None
    """The number of the owner's copy in which it lies, under `placement = copy`."""


class LevelStep(NamedTuple):
    """One step of procedure FIX, with B on either side of it."""

    vertex: str
    cluster: int
    level_before: int
    level_after: int
    edge_updates: int
    potential_before: float
    potential_after: float
