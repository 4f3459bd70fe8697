"""An engine's settings, and the ranges of the numbers that it takes."""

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
"""Steps of `Core.catch_up` that take a few milliseconds."""

Effort = Literal["off", "default", "thorough"]
Placement = Literal["vertex", "copy"]
Undeclared = Literal["serve", "drained"]


class EngineSettings(BaseModel):
    """The settings of one partition's engine."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    effort: Effort = Field(
        default="default",
        description="Choose how hard the engine searches for a cheaper cover. With `off` it does "
        "not search, so the cover keeps its guarantee but usually costs far more.",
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
        description="Choose the algorithm that gives the worst-case guarantee. `uncapacitated` "
        "guarantees about twice the cheapest cost, but rejects vertices that have a capacity.",
    )
    epsilon: float = Field(
        default=0.05,
        ge=0.01,
        lt=1,
        description="A smaller value gives a better worst-case guarantee, and slower updates.",
    )
    demands: Literal["clusters", "split"] = Field(
        default="clusters",
        description="Choose how the worst-case guarantee is kept when demands differ. `split` "
        "gives a better guarantee than `clusters`, but accepts only whole numbers.",
    )
    max_split_demand: int = Field(
        default=1024,
        ge=1,
        le=10**6,
        description="With `demands = split`, a demand above this is rejected.",
    )
    default_cost: float = Field(
        default=1,
        ge=0,
        le=MAX_COST,
        description="A vertex that has not stated a cost has this one.",
    )
    default_capacity: Decimal | None = Field(
        default=None,
        gt=0,
        le=MAX_AMOUNT,
        decimal_places=6,
        description="A vertex that has not stated a capacity has this one. If it is unset, the "
        "capacity is unlimited.",
    )
    ttl: float | None = Field(
        default=None,
        ge=0.001,
        le=10**12,
        description="An edge expires this many seconds of event time after it was last inserted. "
        "If it is unset, edges never expire.",
    )
    scale_down_delay: float = Field(
        default=0,
        ge=0,
        le=10**12,
        description="A copy that is no longer needed stays in the cover for this many seconds of "
        "event time.",
    )
    max_moves: float | None = Field(
        default=None,
        ge=0,
        le=10**6,
        description="The search for a cheaper cover may move this many edges for each edge event, "
        "on average. If it is unset, there is no limit.",
    )
    max_edges: int = Field(
        default=50_000_000, ge=1, le=10**9, description="A partition may hold this many edges."
    )
    max_vertices: int = Field(
        default=20_000_000, ge=1, le=10**9, description="A partition may hold this many vertices."
    )
    max_graphs: int = Field(
        default=1_000_000, ge=1, le=10**9, description="A partition may hold this many graphs."
    )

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
