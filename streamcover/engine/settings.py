"""What an engine can be told, and the ranges of the numbers that it takes."""

from decimal import Decimal
from typing import Final, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

UNIT: Final = 1_000_000
"""Demands and capacities are whole numbers of millionths."""
UNLIMITED: Final = 0
"""The capacity, in millionths, that stands for no limit."""
MAX_AMOUNT: Final = 10**12
"""The largest demand or capacity."""
MAX_COPIES: Final = 10**12
"""The largest `max_copies`."""
NO_LIMIT: Final = 2**63 - 1
"""The `max_copies` that stands for none."""
MIN_COST: Final = 1e-12
"""The smallest cost above zero."""
MAX_COST: Final = 1e15
MAX_ENDPOINTS: Final = 65_535
MAX_TIME: Final = 2**60
"""Times are milliseconds, at most this far from zero."""
TIGHTEN_SLICE: Final = 40_000
"""Steps of `Core.tighten` that take a few milliseconds."""

CATCH_UP_SLICE: Final = 200_000
"""The same, for `Core.catch_up`."""

Effort = Literal["off", "default", "thorough"]
Placement = Literal["vertex", "copy"]
Undeclared = Literal["serve", "drained"]


class EngineSettings(BaseModel):
    """The settings of one partition's engine."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    effort: Effort = Field(
        default="default",
        description="How hard to search for a cheaper cover. `off` publishes the level scheme's.",
    )
    placement: Placement = Field(
        default="vertex",
        description="With `vertex`, a vertex's copies share their load. With `copy`, each edge "
        "lies whole in one numbered copy, and no copy holds more than its capacity.",
    )
    undeclared_vertices: Undeclared = Field(
        default="serve",
        description="With `drained`, a vertex that has no `vertex` event or row is treated as if "
        "its `max_copies` were 0. With `serve`, it has the default cost and no limit.",
    )
    scheme: Literal["capacitated", "uncapacitated"] = Field(
        default="capacitated",
        description="`uncapacitated` guarantees about 2 + epsilon, and rejects finite capacities.",
    )
    epsilon: float = Field(
        default=0.05,
        ge=0.01,
        lt=1,
        description="Smaller gives a better guarantee and slower updates.",
    )
    demands: Literal["clusters", "split"] = Field(
        default="clusters",
        description="`split` has a better guarantee, and takes only whole demands.",
    )
    max_split_demand: int = Field(
        default=1024, ge=1, le=10**6, description="The largest demand under `demands = split`."
    )
    default_cost: float = Field(
        default=1, ge=0, le=MAX_COST, description="The cost of a vertex that has not stated one."
    )
    default_capacity: Decimal | None = Field(
        default=None,
        gt=0,
        le=MAX_AMOUNT,
        decimal_places=6,
        description="The capacity of a vertex that has not stated one. Unset is unlimited.",
    )
    ttl: float | None = Field(
        default=None,
        ge=0.001,
        le=10**12,
        description="Seconds of event time after which an edge expires, unless it is seen again.",
    )
    scale_down_delay: float = Field(
        default=0,
        ge=0,
        le=10**12,
        description="Seconds of event time for which a copy that is no longer needed stays.",
    )
    max_moves: float | None = Field(
        default=None,
        ge=0,
        le=10**6,
        description="Edges that the search may reassign per edge event, on average. "
        "Unset is unlimited.",
    )
    max_edges: int = Field(
        default=50_000_000, ge=1, le=10**9, description="Live edges per partition."
    )
    max_vertices: int = Field(
        default=20_000_000, ge=1, le=10**9, description="Vertices per partition."
    )
    max_graphs: int = Field(default=1_000_000, ge=1, le=10**9, description="Graphs per partition.")

    @property
    def timed_by(self) -> str | None:
        """The name of a setting that makes event time matter, if any does."""
        if self.ttl is not None:
            return "ttl"
        return "scale_down_delay" if self.scale_down_delay else None

    @field_validator("scale_down_delay")
    @classmethod
    def _delay_in_range(cls, seconds: float) -> float:
        if 0 < seconds < 0.001:
            raise ValueError("a delay is 0 or at least 0.001")
        return seconds

    @field_validator("default_cost")
    @classmethod
    def _cost_in_range(cls, cost: float) -> float:
        if 0 < cost < MIN_COST:
            raise ValueError(f"a cost is 0 or at least {MIN_COST:g}")
        return cost

    @model_validator(mode="after")
    def _capacity_suits_scheme(self) -> Self:
        if self.scheme == "uncapacitated" and self.default_capacity is not None:
            raise ValueError("default_capacity must be unset when scheme is uncapacitated")
        return self
