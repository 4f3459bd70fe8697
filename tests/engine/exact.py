"""Exact answers for a small graph: the programs of the paper's section 1.1, and a maximum flow."""

import math
from dataclasses import replace

import highspy
import networkx as nx

from streamcover.engine.settings import UNIT
from tests.engine.streams import copies_for

# Costs are scaled so that the optimum is near this, far above the solver's tolerances.
SCALE = 1e5


def optimum(model):
    """The cost of the best cover of a `streams.Model`, priced without the solver's rounding."""
    ceiling = math.fsum(
        min(_alone(model, v, demand) for v in endpoints)
        for endpoints, demand in model.edges.values()
    )
    if not ceiling:
        return 0
    solver, serves = _program(model, ceiling)
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    values = solver.getSolution().col_value
    owners = {key: v for (key, v), y in serves.items() if values[y.index] > 0.5}
    cost = model.price(model.copies(owners))
    assert math.isclose(cost, solver.getInfo().mip_dual_bound * ceiling / SCALE, rel_tol=1e-5)
    return cost


def edges_over_limits(model):
    """With unit demands, the fewest edges that any cover leaves above the limits."""
    network = nx.DiGraph([("edges", "room")])
    network["edges"]["room"]["capacity"] = 0
    for key, (endpoints, _) in model.edges.items():
        network.add_edge("edges", ("edge", key), capacity=1)
        network.add_edges_from((("edge", key), ("vertex", v)) for v in endpoints)
    for v, room in replace(model, edges={}).headroom({}).items():
        network.add_edge(("vertex", v), "room", capacity=min(room, len(model.edges) * UNIT) // UNIT)
    for v in model.vertices() - model.declared.keys():
        network.add_edge(("vertex", v), "room")
    return len(model.edges) - nx.maximum_flow_value(network, "edges", "room")


def relaxed_optimum(model):
    """That of the linear program, which is the most that the certificate's form can prove."""
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 1)
    copies = {v: solver.addVariable(obj=model.cost(v)) for v in sorted(model.vertices())}
    loads = {}
    for endpoints, demand in model.edges.values():
        parts = {v: solver.addVariable() for v in endpoints}
        solver.addConstr(solver.qsum(parts.values()) == 1)
        for v, part in parts.items():
            solver.addConstr(part <= copies[v])
            if model.capacity(v):
                loads.setdefault(v, []).append(demand / model.capacity(v) * part)
    for v, load in loads.items():
        solver.addConstr(solver.qsum(load) <= copies[v])
    solver.run()
    return solver.getInfo().objective_function_value


def _alone(model, vertex, demand):
    return model.cost(vertex) * copies_for(demand, model.capacity(vertex))


def _program(model, ceiling):
    """It leaves out any choice that costs more than `ceiling`, the cost of a known cover."""
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("mip_rel_gap", 0.0)
    serves, loads = {}, {}
    for key, (endpoints, demand) in model.edges.items():
        choices = [v for v in endpoints if _alone(model, v, demand) <= ceiling]
        for v in choices:
            serves[key, v] = solver.addBinary()
            loads.setdefault(v, []).append((serves[key, v], demand))
        solver.addConstr(solver.qsum(serves[key, v] for v in choices) == 1)
    for v, load in loads.items():
        copies = solver.addIntegral(obj=model.cost(v) * SCALE / ceiling)
        for y, _ in load:
            solver.addConstr(y <= copies)
        if capacity := model.capacity(v):
            solver.addConstr(solver.qsum(demand / capacity * y for y, demand in load) <= copies)
    return solver, serves
