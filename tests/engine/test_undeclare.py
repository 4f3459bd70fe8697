"""A vertex can return to the default terms and keep its edges."""

import random
from dataclasses import replace

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, EngineSettings
from tests.engine.streams import EVERYTHING, Follower, feed, generate, vertices_of
from tests.engine.test_state import restored


@pytest.mark.parametrize("effort", ["off", "default"])
def test_an_undeclared_vertex_is_as_if_it_had_never_been_declared(effort):
    settings = {"effort": effort, "default_cost": 2, "default_capacity": 3}
    shape = replace(EVERYTHING, edges=12, vertex_changes=0.4, limits=(0, 1, 2, NO_LIMIT))
    follower = Follower(shape, default_cost=2, default_capacity=3 * UNIT)
    core, rng, log = Core(EngineSettings(**settings)), random.Random(1), []
    for turn, event in enumerate(generate(effort, 1500, shape)):
        if event[0] == "vertex" and rng.random() < 0.5:
            event = "undeclare", *event[1:3]
        changes = feed(core, event)
        follower.follow([event], changes)
        log += changes.journal
        if turn % 100 == 99:
            core = restored(log, **settings)
        model = follower.models[event[1]]
        held = {
            name: (v.declared, v.cost, v.capacity or 0, v.max_copies)
            for name, v in vertices_of(core, event[1]).items()
        }
        assert held == {
            v: (v in model.declared, model.cost(v), model.capacity(v), model.limits.get(v))
            for v in model.vertices()
        }
        assert core.stats().lower_bound <= core.stats().cost
