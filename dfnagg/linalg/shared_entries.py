"""Arrays of which each rank holds a part, where the parts have some entries in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, distinct, offsets_of
from dfnagg.runtime.ranks import ALONE, Ranks
from dfnagg.unionfind import lowest_connected

Array = TypeVar("Array", bound=NDArray[Any])
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class SharedEntries:
    """For each rank, the entries that it has too, in an order that both agree on. The lowest rank *owns* an entry."""

    ranks: Ranks = ALONE
    common: Sequence[Ints] = (_NONE,)

    @classmethod
    def by_name(cls, ranks: Ranks, entries: Ints, names: Ints) -> "SharedEntries":
        """Where these entries have these names, which all differ, and equal names on two ranks are one entry."""
        order = np.argsort(names, kind="stable")
        entries, names = entries[order], names[order]
        # Each name has a rank that hears who holds it, and tells each holder of the others.
        heard = ranks.exchange([names[names % ranks.count == rank] for rank in range(ranks.count)])
        every, holder = np.concatenate(heard), np.repeat(np.arange(ranks.count), [len(each) for each in heard])
        ordered = np.sort(every, kind="stable")
        several = np.isin(every, ordered[1:][ordered[1:] == ordered[:-1]])
        pairs = np.column_stack([every[several], holder[several]])
        told = [pairs[(pairs[:, 1] != rank) & np.isin(pairs[:, 0], own)] for rank, own in enumerate(heard)]
        named, holder = np.concatenate(ranks.exchange(told)).T
        return cls(ranks, [entries[names.searchsorted(np.sort(named[holder == rank]))] for rank in range(ranks.count)])

    @cached_property
    def entries(self) -> Ints:
        """Those that any other rank has."""
        return distinct(np.concatenate(self.common))

    @cached_property
    def foreign(self) -> Ints:
        """Those that another rank owns."""
        return distinct(np.concatenate([_NONE, *self.common[: self.ranks.number]]))

    def owned(self, chosen: Bools) -> Bools:
        """Those of the chosen entries that this rank owns, so that counts and sums have each once."""
        chosen = chosen.copy()
        chosen[self.foreign] = False
        return chosen

    def combine(self, values: Array, how: np.ufunc = np.add) -> Array:
        """In place: let each shared entry take in the other ranks' values. Booleans add by `or`."""
        for entries, theirs in zip(self.common, self.ranks.exchange([values[own] for own in self.common]), strict=True):
            values[entries] = how(values[entries], theirs)
        return values

    def prefer(self, values: Floats, priority: Ints | Bools) -> None:
        """In place: let each shared entry take the value of the rank with the highest priority there."""
        if self.ranks.count == 1:
            return
        outranked = self.combine(priority.copy(), np.maximum)[self.entries] > priority[self.entries]
        values[self.entries[outranked]] = -np.inf
        self.combine(values, np.maximum)

    def disagree(self, entries: Ints, values: Ints) -> Bools:
        """For each row of entries and values: whether a row on any rank gives its entry another value."""
        known = np.union1d(entries, self.entries)
        shared_entries, at, extremes = self.among(known), known.searchsorted(entries), []
        for sign in (1, -1):
            np.maximum.at(most := np.full(len(known), -np.inf), at, sign * values)
            extremes.append(sign * shared_entries.combine(most, np.maximum)[at])
        return np.asarray(extremes[0] != extremes[1])

    def among(self, kept: Ints) -> "SharedEntries":
        """For an array of only these entries, in this order. All who share an entry must keep it, or none."""
        if not len(self.entries):
            return self
        places = np.flatnonzero(np.isin(kept, self.entries))
        place = np.full(self.entries[-1] + 1, -1)
        place[kept[places]] = places
        return SharedEntries(self.ranks, [place[own][place[own] >= 0] for own in self.common])

    def spread(self, first: int, width: int, backwards: Bools | None = None) -> "SharedEntries":
        """For an array with `width` entries in place of each, from its `first`. Some may run `backwards` here."""
        common = []
        for own in self.common:
            steps = np.tile(np.arange(width), (len(own), 1))
            if backwards is not None:
                steps = np.where(backwards[own, None], steps[:, ::-1], steps)
            common.append((first + own[:, None] * width + steps).ravel())
        return SharedEntries(self.ranks, common)

    def __add__(self, other: "SharedEntries") -> "SharedEntries":
        return SharedEntries(self.ranks, [np.append(*lists) for lists in zip(self.common, other.common, strict=True)])

    @classmethod
    def by_all(cls, ranks: Ranks, entries: Ints) -> "SharedEntries":
        """Of entries that every rank has, in this order."""
        return cls(ranks, [_NONE if rank == ranks.number else entries for rank in range(ranks.count)])

    def numbers(self, own: Ints, size: int) -> Ints:
        """Number entries over all ranks, each its `own` in that order. Those that nobody numbers get -1."""
        numbers = np.full(size, -1)
        numbers[own] = sum(self.ranks.gather(len(own))[: self.ranks.number]) + np.arange(len(own))
        return self.combine(numbers, np.maximum)

    def shared_numbers(self, size: int) -> Ints:
        """Those of the shared entries alone."""
        return self.numbers(np.setdiff1d(self.entries, self.foreign), size)

    def to_owners(self, entries: Ints, *columns: NDArray[Any]) -> list[NDArray[Any]]:
        """Move each row of a table to the rank that owns its entry. Returns the entries and columns that end here."""
        if self.ranks.count == 1:
            return [entries, *columns]
        staying, parcels = np.ones(len(entries), bool), []
        for rank, own in enumerate(self.common):
            rows = np.flatnonzero(staying & np.isin(entries, own)) if rank < self.ranks.number else _NONE
            order, staying[rows] = np.argsort(own), False
            parcels.append([order[own.searchsorted(entries[rows], sorter=order)], *(each[rows] for each in columns)])
        received = zip(self.common, self.ranks.exchange(parcels), strict=True)
        tables = [[each[staying] for each in (entries, *columns)], *([own[at], *rest] for own, (at, *rest) in received)]
        return [np.concatenate(column) for column in zip(*tables, strict=True)]

    def join_groups(self, label: Ints) -> "SharedEntries":
        """Each entry's `label` is the lowest entry of its group. In place, join the groups that other ranks connect.

        Returns the sharing of the labels, for arrays that hold a value of each group at its label.
        """
        if self.ranks.count == 1:
            return self
        own, ranks = distinct(label[self.entries]), self.ranks
        starts = offsets_of(np.array(ranks.gather(len(own))))
        groups = [starts[ranks.number] + own.searchsorted(label[entries]) for entries in self.common]
        pairs = np.column_stack([np.concatenate(groups), np.concatenate(ranks.exchange(groups))])
        pairs = np.concatenate(ranks.gather(np.unique(pairs, axis=0)))
        names = lowest_connected(starts[-1], 2 * np.arange(len(pairs) + 1), pairs.ravel())
        names, first, group = np.unique(names[starts[ranks.number] :][: len(own)], True, True)
        becomes = np.arange(len(label))
        becomes[own] = own[first][group]
        label[:] = becomes[label]
        return SharedEntries.by_name(ranks, own[first], names)
