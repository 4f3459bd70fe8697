"""The table of roles and the sharing out of partitions, with no broker."""

import random
from collections import Counter

import pytest

from streamcover.service.group.assignor import share_out
from streamcover.service.group.messages import Assignment, Holdings
from streamcover.service.group.roles import FOLLOWING, OWNING, Cause, Role, after

TOLD = {Cause.OWN: Role.ACTIVE, Cause.WARM_UP: Role.WARMING_UP, Cause.STAND_BY: Role.STANDBY}


def walk(*causes):
    roles = [Role.NONE]
    for cause in causes:
        roles.append(after(roles[-1], cause))
    return " ".join(roles[1:])


def test_a_handover_and_a_failover():
    moved = Cause.WARM_UP, Cause.OWN, Cause.STAND_BY, Cause.HANDED_OVER, Cause.STAND_BY, Cause.OWN
    assert walk(*moved) == "warming_up active handing_over lingering standby active"
    lost = Cause.OWN, Cause.CUT_OFF, Cause.OMIT, Cause.DISCARD
    assert walk(*lost) == "active lingering lingering none"


@pytest.mark.parametrize("role", Role)
def test_what_holds_from_every_role(role):
    for cause in Cause:
        new = after(role, cause)
        assert new is not Role.ACTIVE or cause is Cause.OWN or role is Role.ACTIVE
        assert new is not Role.NONE or role not in OWNING
        assert after(new, cause) is new
    assert after(role, Cause.CUT_OFF) not in OWNING
    for cause, wanted in TOLD.items():
        assert after(after(after(role, cause), Cause.HANDED_OVER), cause) is wanted
    assert (role in FOLLOWING) + (role in OWNING) + (role is Role.NONE) == 1


def member(**holdings):
    holdings["standby"] = {*holdings.get("standby", ()), *holdings.get("warm", ())}
    return Holdings(build="b", **holdings)


def owned(told):
    return {name: sorted(assignment.owned) for name, assignment in told.items()}


class Group:
    """Members that obey, and whose standbys catch up when the test says so."""

    def __init__(self, count, standbys):
        self.numbers, self.standbys = range(count), standbys
        self.members, self.told, self.moves = {}, {}, 0

    def rebalance(self):
        self.told = share_out(self.numbers, self.members, self.standbys)
        assert sorted(n for told in self.told.values() for n in told.owned) == list(self.numbers)
        running = {n for held in self.members.values() for n in held.owned - held.cold}
        for name, told in self.told.items():
            held = self.members[name]
            assert (told.owned - held.owned) & running <= held.warm, "a move with no warming up"
            self.moves += len((told.owned - held.owned) & running)
            standby = (held.standby | held.owned | told.warming | told.standby) - told.owned
            warm = held.warm | held.owned - held.cold
            self.members[name] = member(
                owned=told.owned,
                cold=told.owned - warm,
                standby=standby,
                warm=warm & standby,
                lingering=standby - told.warming - told.standby,
                leaving=held.leaving,
            )

    def catch_up(self, rng, share):
        for held in self.members.values():
            held.warm |= {n for n in sorted(held.standby) if rng.random() < share}
            held.cold = {n for n in sorted(held.cold) if rng.random() >= share}

    def settle(self, rng):
        """Return how many further rebalances that took."""
        for rounds in range(10):
            self.catch_up(rng, 1)
            if not any(told.warming for told in self.told.values()):
                return rounds
            self.rebalance()
        pytest.fail("the rebalances do not end")


@pytest.mark.parametrize("standbys", [0, 1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_groups_settle_evenly_and_move_only_what_is_warm(seed, standbys):
    rng, group = random.Random(seed), Group(1 + 3 * seed, standbys)
    for step in range(60):
        staying = [name for name, held in group.members.items() if not held.leaving]
        if len(staying) > 1 and (roll := rng.random()) < 0.45:
            group.members[name := rng.choice(staying)].leaving = True
            if roll < 0.2:
                del group.members[name]
        else:
            group.members[f"{rng.random()}-{step}"] = member()
        group.rebalance()
        if rng.random() < 0.5:
            group.catch_up(rng, 0.5)
            group.rebalance()
            continue
        assert group.settle(rng) <= 2
        leaving = [name for name, held in group.members.items() if held.leaving]
        assert not any(group.members.pop(name).owned for name in leaving)
        moves = group.moves
        group.rebalance()
        assert group.moves == moves
        sizes = [len(told.owned) for told in group.told.values()]
        assert max(sizes) - min(sizes) <= 1
        copies = Counter(n for told in group.told.values() for n in told.standby)
        assert {copies[n] for n in group.numbers} == {min(standbys, len(sizes) - 1)}
        for held in group.members.values():
            held.standby, held.warm = held.standby - held.lingering, held.warm - held.lingering


@pytest.mark.parametrize("standbys", [0, 1])
def test_a_newcomer_gets_its_share_and_nothing_else_moves(standbys):
    rng, group = random.Random(1), Group(24, standbys)
    for count in range(1, 9):
        group.members[f"m{count}"], group.moves = member(), 0
        group.rebalance()
        group.settle(rng)
        assert group.moves == (24 // count if count > 1 else 0)


def test_a_lost_partition_goes_to_its_warm_standby_though_that_has_more():
    members = {"a": member(owned=[0, 1], warm=[2]), "b": member()}
    told = share_out(range(3), members, 1)
    assert owned(told) == {"a": [0, 1, 2], "b": []}
    assert len(told["b"].warming) == 1
    assert told["a"].handed == set()


def test_a_cold_owner_gives_way_to_a_warm_standby_and_warms_up_to_get_it_back():
    members = {"a": member(owned=[0], warm=[1]), "b": member(owned=[1], cold=[1])}
    told = share_out(range(2), members)
    assert (owned(told), told["b"].warming) == ({"a": [0, 1], "b": []}, {1})


def test_a_standby_that_never_catches_up_is_given_nothing():
    members = {"a": member(owned=[0, 1], leaving=True), "b": member(standby=[0], warm=[1])}
    told = share_out(range(2), members)
    assert told["a"] == Assignment(owned={0}, cooperative=True, relieved=True)
    assert (told["b"].owned, told["b"].handed, told["b"].warming) == ({1}, {1}, {0})


def test_members_that_all_leave_keep_what_they_have_and_are_told_not_to_wait():
    told = share_out(range(3), {"a": member(owned=[0, 1], leaving=True)}, 1)
    assert told == {"a": Assignment(owned={0, 1}, cooperative=True)}


def test_what_does_not_fit_goes_elsewhere():
    full = member(owned=[0], cold=[0], declined=[0, 1, 2], unfit=[0, 1])
    told = share_out(range(4), {"a": full, "b": member(owned=[1, 2, 3])}, 1)
    assert owned(told) == {"a": [], "b": [0, 1, 2, 3]}
    assert (told["a"].warming, told["a"].standby) == ({2, 3}, set())
    assert owned(share_out(range(1), {"a": full})) == {"a": [0]}


def test_the_later_of_two_claims_holds_and_false_ones_do_no_harm():
    members = {"a": member(owned=[0, 9], generation=5), "b": member(owned=[0, 1], generation=4)}
    assert owned(share_out(range(2), members)) == {"a": [0], "b": [1]}


def test_a_member_of_the_first_release_is_not_asked_to_warm_up_or_to_sign_off():
    told = share_out(range(2), {"new": member(owned=[0, 1]), "old": Holdings()}, 1)
    assert (told["old"].owned, told["old"].standby, told["new"].standby) == ({1}, set(), {1})
    told = share_out(range(2), {"new": member(warm=[1]), "old": Holdings(owned=[0, 1])})
    assert (told["new"].owned, told["new"].handed) == ({1}, set())
