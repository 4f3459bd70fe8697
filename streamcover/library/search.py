"""Improves the cover of a fixed graph, for as long as that helps and the clock allows.

The lower bound is tightened first, because a cover that meets it is optimal and needs no search.
The engine's search then runs in slices, with a look at the clock after each. It stops when the
cover is proven optimal, when nothing cheaper has been found for a long while, or when the next
slice might not end before the deadline.
"""

import time
from collections.abc import Callable
from typing import Literal

from streamcover.engine.core import Core
from streamcover.engine.settings import TIGHTEN_SLICE, Effort
from streamcover.engine.views import Stats, best_bound
from streamcover.library.certificate import certified_gap

Stop = Literal["optimal", "effort_off", "stalled", "time_limit", "interrupted"]

DEFAULT_TIME_LIMIT = 10.0
SEARCH_SHARE = 0.25
"""The part of a time limit that the search gets, however long the work before it took."""
SLICE_STEPS = 10**6
_BOUND_SHARE = 0.3
"""The part of the time left that the lower bound may take."""
_PATIENCE: dict[Effort, int] = {"default": 20_000, "thorough": 200_000}
"""Steps without a gain, for each edge and vertex, after which the search gives up."""


def search(
    core: Core,
    effort: Effort,
    deadline: float,
    on_slice: Callable[[Stats], None] = lambda _: None,
    clock: Callable[[], float] = time.monotonic,
    *,
    at_least: float = 0,
) -> Stop:
    """Tighten the lower bound, search for a cheaper cover, and return why the search stopped.

    It ends early enough for the caller to run one more `tighten` before `deadline`. The deadline is
    put off if it would leave the search less than `at_least` seconds.
    """
    started = clock()
    unfinished = core.tighten()
    first = clock() - started
    while unfinished and clock() < started + _BOUND_SHARE * (deadline - started):
        unfinished = core.tighten(TIGHTEN_SLICE)
    deadline = max(deadline - first, clock() + at_least)
    stats = core.stats()
    if effort == "off":
        return "effort_off"
    patience = _PATIENCE[effort] * (stats.edges + stats.vertices)
    best, steps, steps_to_best, longest_slice = stats.cost, 0, 0, 0.0
    while certified_gap(stats.cost, best_bound(stats)) > 0:
        # Gains that came late are a sign that more may come later still.
        if steps - steps_to_best > max(patience, 2 * steps_to_best):
            return "stalled"
        started = clock()
        if started + longest_slice >= deadline:
            return "time_limit"
        core.improve(SLICE_STEPS)
        stats = core.stats()
        steps += SLICE_STEPS
        if stats.cost < best:
            best, steps_to_best = stats.cost, steps
        on_slice(stats)
        longest_slice = max(longest_slice, clock() - started)
    return "optimal"
