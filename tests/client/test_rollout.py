"""The order of an Applier's calls, with no broker and no clock."""

import random
from math import inf

from streamcover.client.rollout import Rollout


def keyed(counts, graph="g"):
    return {(graph, vertex): copies for vertex, copies in counts.items()}


def taken(rollout):
    return {key[1]: copies for key, copies in iter(rollout.take, None)}


def finish(rollout, counts):
    for key, copies in keyed(counts).items():
        rollout.succeeded(key, copies)


def change(rollout, counts, rebuilding=False, graph="g"):
    rollout.update(keyed(counts, graph), rebuilding=rebuilding)


def running(counts):
    rollout = Rollout()
    rollout.start(keyed(counts), {})
    finish(rollout, taken(rollout))
    assert not rollout.unsettled
    return rollout


def test_at_the_start_what_is_known_to_fall_waits_for_the_rest():
    rollout = Rollout()
    rollout.start(keyed({"a": 2, "b": 3, "c": 1}), keyed({"a": 5, "c": 1, "gone": inf}))
    assert taken(rollout) == {"b": 3, "c": 1}
    finish(rollout, {"b": 3, "c": 1})
    assert taken(rollout) == {"a": 2, "gone": 0}


def test_a_failing_increase_holds_only_its_own_graphs_decreases():
    rollout = running({"a": 1})
    change(rollout, {"x": 1}, graph="other")
    assert taken(rollout) == {"x": 1}
    change(rollout, {"b": 1, "a": 0})
    assert taken(rollout) == {"b": 1}
    rollout.retry(("g", "b"))
    assert taken(rollout) == {"b": 1}
    finish(rollout, {"b": 1})
    assert taken(rollout) == {"a": 0}


def test_counts_that_are_out_of_date_are_skipped():
    rollout = running({"a": 1, "b": 1})
    for copies in (2, 7, 4):
        change(rollout, {"a": copies, "b": 1 + copies % 4})
    assert taken(rollout) == {"a": 4}


def test_a_decrease_follows_an_edge_that_moves_twice():
    rollout = running({"a": 1})
    change(rollout, {"b": 1, "a": 0})
    change(rollout, {"c": 1, "b": 0})
    assert taken(rollout) == {"c": 1}
    finish(rollout, {"c": 1})
    assert taken(rollout) == {"a": 0}


def test_later_increases_do_not_hold_a_decrease_for_ever():
    rollout = running({"a": 1})
    change(rollout, {"b": 1, "a": 0})
    change(rollout, {"c": 1})
    assert taken(rollout) == {"b": 1, "c": 1}
    finish(rollout, {"b": 1})
    assert taken(rollout) == {"a": 0}


def test_a_rebuild_only_adds_to_what_runs():
    rollout = running({"a": 3, "b": 2, "c": 1})
    change(rollout, {"a": 0, "b": 0, "c": 0}, rebuilding=True)
    change(rollout, {"a": 1, "c": 2}, rebuilding=True)
    assert taken(rollout) == {"c": 2}
    finish(rollout, {"c": 2})
    change(rollout, {"a": 3}, rebuilding=True)
    assert taken(rollout) == {}
    change(rollout, {})
    assert taken(rollout) == {"b": 0}


def test_whatever_fails_a_whole_cover_keeps_running_and_the_last_one_is_reached():
    decreases = 0
    for seed in range(300):
        chance = random.Random(seed)
        cover = {vertex: chance.randint(1, 3) for vertex in "abcde"}
        rollout, fleet, covers = running(cover), dict(cover), [dict(cover)]
        calls, resting, rebuilding = {}, [], False
        for turn in range(400):
            action = chance.randrange(4)
            if action == 0 and turn <= 150 and chance.random() < 0.5:
                rebuilding ^= chance.random() < 0.1
                news = {v: chance.randint(0, 3) for v in chance.sample("abcde", 2)}
                cover |= news
                covers += [] if rebuilding else [dict(cover)]
                change(rollout, news, rebuilding)
            elif turn == 151:
                covers.append(dict(cover))
                change(rollout, {}, rebuilding := False)
            elif action == 1 and (call := rollout.take()):
                (_, vertex), copies = call
                assert vertex not in calls, seed
                assert copies == cover[vertex], seed
                assert not (rebuilding and copies < fleet[vertex]), seed
                decreases += copies < fleet[vertex]
                calls[vertex] = copies
            elif action == 2 and calls:
                vertex = chance.choice(sorted(calls))
                copies, fails = calls.pop(vertex), turn < 150 and chance.random() < 0.3
                if not fails or chance.random() < 0.5:
                    fleet[vertex] = copies
                if fails:
                    resting.append(vertex)
                else:
                    rollout.succeeded(("g", vertex), copies)
            elif action == 3 and resting:
                rollout.retry(("g", resting.pop()))
            # The fleet never goes back to an older cover than one that it has served.
            while not all(fleet[vertex] >= copies for vertex, copies in covers[0].items()):
                del covers[0]
                assert covers, seed
        assert (fleet, rollout.unsettled) == (cover, set()), seed
    assert decreases > 1000
