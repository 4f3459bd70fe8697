"""Plans which replica owns each partition, and which keep standbys of it. It does no I/O.

Moving a partition to a replica that has to load it would stop the partition for the whole load. So
the plan has two levels. A member's *share* is what it should own in the end. But a running
partition moves only to a member that already has a warm engine of it. Until then that member is
told to warm up, and it asks for another rebalance when it has.

1. `place` leaves each running partition in its owner's share, and finds a share for the others.
2. `move_one` is repeated until the shares are as even as they can be.
3. `assignments` turns the shares into owners and members that warm up, and adds standbys.
"""

from collections import Counter
from collections.abc import Mapping
from enum import IntEnum
from itertools import groupby

from streamcover.service.group.messages import Assignment, Holdings


class _Warmth(IntEnum):
    NONE = 0
    LOADING = 1
    WARM = 2


def share_out(
    numbers: range, members: Mapping[str, Holdings], standbys: int = 0
) -> dict[str, Assignment]:
    """Return each member's assignment. `standbys` is how many each partition should have."""
    sharing = _Sharing(numbers, members)
    if sharing.shares:
        sharing.place()
        while sharing.move_one():
            pass
    return sharing.assignments(standbys)


class _Sharing:
    def __init__(self, numbers: range, members: Mapping[str, Holdings]) -> None:
        self._numbers, self._members = numbers, members
        claims = sorted(members, key=lambda name: (members[name].generation, name))
        self._former = {n: name for name in claims for n in members[name].owned if n in numbers}
        self._owners = dict(self._former)
        self.shares: dict[str, set[int]] = {
            name: set() for name in sorted(members) if not members[name].leaving
        }
        """The partitions that each member should own in the end. A leaving member has no share."""

    def place(self) -> None:
        """Keep running partitions with their owners, unless those are leaving. Place the rest."""
        unplaced = []
        for number in self._numbers:
            owner = self._former.get(number)
            if owner in self.shares and self._warmth(owner, number) == _Warmth.WARM:
                self.shares[owner].add(number)
            else:
                unplaced.append(number)
        unplaced.sort(key=lambda n: -max(self._warmth(name, n) for name in self.shares))
        for number in unplaced:
            best = max(self.shares, key=lambda name: self._suitability(name, number))
            self.shares[best].add(number)
            if self._may_move(number, best):
                self._owners[number] = best

    def move_one(self) -> bool:
        """Plan a move from a fullest member to an emptiest, if one would make shares more even."""
        shares = self.shares
        gaps = ((len(shares[a]) - len(shares[b]), a, b) for a in shares for b in shares)
        uneven = sorted((gap for gap in gaps if gap[0] > 1), reverse=True)
        for _, pairs in groupby(uneven, key=lambda gap: gap[0]):
            moves = [
                (self._warmth(taker, n), self._former.get(n) != giver, n, giver, taker)
                for _, giver, taker in pairs
                for n in self._candidates(giver, taker)
            ]
            if moves:
                *_, number, giver, taker = max(moves)
                shares[giver].remove(number)
                shares[taker].add(number)
                return True
        return False

    def assignments(self, standbys: int) -> dict[str, Assignment]:
        """Every partition gets one owner. A member never has two roles for a partition."""
        members = self._members
        told = {name: Assignment(cooperative=True, relieved=bool(self.shares)) for name in members}
        self._move_or_warm_up(told)
        for number, name in self._owners.items():
            told[name].owned.add(number)
            if self._is_handed_over(number, name):
                told[name].handed.add(number)
        hosts = {name: told[name] for name in self.shares if members[name].cooperative}
        if hosts and standbys:
            self._keep_standbys(hosts, standbys)
            self._add_standbys(hosts, standbys)
        return told

    def _move_or_warm_up(self, told: Mapping[str, Assignment]) -> None:
        for name, share in self.shares.items():
            for number in share:
                if self._may_move(number, name):
                    self._owners[number] = name
                elif self._owners[number] != name:
                    told[name].warming.add(number)

    def _is_handed_over(self, number: int, new_owner: str) -> bool:
        """Whether another member is running the partition, and will release it."""
        former = self._former.get(number, new_owner)
        held = self._members[former]
        return former != new_owner and held.cooperative and number not in held.cold

    def _keep_standbys(self, hosts: Mapping[str, Assignment], wanted: int) -> None:
        """Keep existing standbys, the warmest first, up to an even share for each member."""
        most = -(-len(self._numbers) * wanted // len(hosts))
        kept: Counter[int] = Counter()
        held = [
            (-self._warmth(name, n), n in self._members[name].lingering, n, name)
            for name in hosts
            for n in self._members[name].standby | self._members[name].owned
            if n in self._numbers and self._may_stand_by(name, hosts[name], n)
        ]
        for *_, number, name in sorted(held):
            if kept[number] < wanted and len(hosts[name].standby) < most:
                hosts[name].standby.add(number)
                kept[number] += 1

    def _add_standbys(self, hosts: Mapping[str, Assignment], wanted: int) -> None:
        """Add the missing standbys.

        One owner's standbys are spread over many members, so that no one of them takes all its
        load.
        """
        kept = Counter(n for told in hosts.values() for n in told.standby | told.warming)
        pairs = Counter((self._owners[n], name) for name in hosts for n in hosts[name].standby)
        for number in self._numbers:
            owner = self._owners[number]
            able = sorted(
                (len(told.standby), -self._warmth(name, number), pairs[owner, name], name)
                for name, told in hosts.items()
                if self._may_stand_by(name, told, number)
            )
            for *_, name in able[: max(0, wanted - kept[number])]:
                hosts[name].standby.add(number)
                pairs[owner, name] += 1

    def _may_stand_by(self, name: str, told: Assignment, number: int) -> bool:
        taken = told.owned, told.warming, told.standby, self._members[name].declined
        return not any(number in numbers for numbers in taken)

    def _candidates(self, giver: str, taker: str) -> set[int]:
        """Return the partitions in the giver's share that are cheapest to move to the taker.

        They are those of which the taker has an engine. Failing that, it is a single one, and if
        possible one that the giver does not own yet.
        """
        held = self._members[taker]
        able = self.shares[giver] - held.unfit
        fresh = able - self._members[giver].owned
        return able & (held.standby | held.owned) or set(sorted(fresh or able)[-1:])

    def _suitability(self, name: str, number: int) -> tuple[bool, _Warmth, bool, int]:
        """Rank a member as the partition's owner. The highest wins."""
        fit, stays = number not in self._members[name].unfit, self._former.get(number) == name
        return fit, self._warmth(name, number), stays, -len(self.shares[name])

    def _may_move(self, number: int, name: str) -> bool:
        """Whether the partition can move now, because warming up first would gain nothing."""
        owner = self._owners.get(number)
        if owner is None or not self._members[name].cooperative:
            return True
        return (
            self._warmth(name, number) == _Warmth.WARM or self._warmth(owner, number) < _Warmth.WARM
        )

    def _warmth(self, name: str, number: int) -> _Warmth:
        held = self._members[name]
        if number in held.warm or (self._former.get(number) == name and number not in held.cold):
            return _Warmth.WARM
        return _Warmth.LOADING if number in held.standby or number in held.owned else _Warmth.NONE
