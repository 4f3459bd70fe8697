"""Shares out partitions and standbys. A running partition moves only to where it is warm."""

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
    """Shares are even once all that are warming up have moved, and as few move as can."""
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
        """What each member that stays is to own in the end."""

    def place(self) -> None:
        """Find a place for each partition that has no owner, or one that is leaving or cold."""
        homeless = []
        for number in self._numbers:
            owner = self._former.get(number)
            if owner in self.shares and self._warmth(owner, number) == _Warmth.WARM:
                self.shares[owner].add(number)
            else:
                homeless.append(number)
        homeless.sort(key=lambda n: -max(self._warmth(name, n) for name in self.shares))
        for number in homeless:
            best = max(self.shares, key=lambda name: self._appeal(name, number))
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
        members = self._members
        told = {name: Assignment(cooperative=True, relieved=bool(self.shares)) for name in members}
        for name, share in self.shares.items():
            for number in share:
                if self._may_move(number, name):
                    self._owners[number] = name
                elif self._owners[number] != name:
                    told[name].warming.add(number)
        for number, name in self._owners.items():
            told[name].owned.add(number)
            former = self._former.get(number, name)
            if (
                former != name
                and members[former].cooperative
                and number not in members[former].cold
            ):
                told[name].handed.add(number)
        hosts = {name: told[name] for name in self.shares if members[name].cooperative}
        if hosts and standbys:
            self._keep_standbys(hosts, standbys)
            self._add_standbys(hosts, standbys)
        return told

    def _keep_standbys(self, hosts: Mapping[str, Assignment], wanted: int) -> None:
        """Those that are there stay, the warmest first, up to an even share for each member."""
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
        """One owner's standbys go to many members, so that its loss burdens none of them alone."""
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
        """Of the giver's share: what the taker has an engine of, or else the last that it could."""
        held = self._members[taker]
        able = self.shares[giver] - held.unfit
        fresh = able - self._members[giver].owned
        return able & (held.standby | held.owned) or set(sorted(fresh or able)[-1:])

    def _appeal(self, name: str, number: int) -> tuple[bool, _Warmth, bool, int]:
        fit, stays = number not in self._members[name].unfit, self._former.get(number) == name
        return fit, self._warmth(name, number), stays, -len(self.shares[name])

    def _may_move(self, number: int, name: str) -> bool:
        """Whether there is nothing to gain by warming up first."""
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
