"""Arrays of which each MPI rank holds a part, where the parts have some entries in common.

An *entry* is an index into a rank's own array, such as an unknown or an edge. It is *shared* if other ranks hold it
too, under indices of their own. The lowest rank that holds an entry *owns* it, and to the others it is *foreign*.

Methods marked "Collective" talk to the other ranks, so all ranks must call them in the same order. With one rank
nothing is shared, and every method still works.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, distinct, flattened, offsets_of
from dfnagg.runtime.ranks import ALONE, Ranks
from dfnagg.unionfind import lowest_connected

Array = TypeVar("Array", bound=NDArray[Any])
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class SharedEntries:
    """Which entries of an array this rank shares with which other ranks."""

    ranks: Ranks = ALONE
    #: For each rank, the entries that it holds too, in an order that both agree on. This rank's own list is empty.
    common: Sequence[Ints] = (_NONE,)

    @classmethod
    def by_name(cls, ranks: Ranks, entries: Ints, names: Ints) -> "SharedEntries":
        """Share the entries that have the same name on two ranks. One rank's `names` must all differ. Collective."""
        order = np.argsort(names, kind="stable")
        entries = entries[order]
        names = names[order]
        shared_names, holders = _other_holders(ranks, names).T
        common = [entries[names.searchsorted(np.sort(shared_names[holders == rank]))] for rank in range(ranks.count)]
        return cls(ranks, common)

    @classmethod
    def by_all(cls, ranks: Ranks, entries: Ints) -> "SharedEntries":
        """Share entries that every rank holds, and lists in this order."""
        return cls(ranks, [_NONE if rank == ranks.number else entries for rank in range(ranks.count)])

    def __add__(self, other: "SharedEntries") -> "SharedEntries":
        """The sharing of both sets of entries, which must be different entries of one array."""
        return SharedEntries(self.ranks, [np.append(*lists) for lists in zip(self.common, other.common, strict=True)])

    def among(self, kept: Ints) -> "SharedEntries":
        """The sharing of `array[kept]`. Either all the ranks that share an entry keep it, or none does."""
        if not len(self.entries):
            return self
        places = np.flatnonzero(np.isin(kept, self.entries))
        new_index = np.full(self.entries[-1] + 1, -1)
        new_index[kept[places]] = places
        renumbered = [new_index[entries] for entries in self.common]
        return SharedEntries(self.ranks, [entries[entries >= 0] for entries in renumbered])

    def spread(self, first: int, width: int, backwards: Bools | None = None) -> "SharedEntries":
        """The sharing of an array in which entry `i` has become the `width` entries from `first + i * width`.

        Where `backwards[i]` holds, this rank has those in reverse, as for the nodes of an edge that it runs against.
        """
        common = []
        for entries in self.common:
            steps = np.tile(np.arange(width), (len(entries), 1))
            if backwards is not None:
                steps = np.where(backwards[entries, None], steps[:, ::-1], steps)
            common.append((first + entries[:, None] * width + steps).ravel())
        return SharedEntries(self.ranks, common)

    @cached_property
    def entries(self) -> Ints:
        """The entries that any other rank holds, ascending."""
        return distinct(np.concatenate(self.common))

    @cached_property
    def foreign(self) -> Ints:
        """The entries that another rank owns, ascending."""
        return distinct(flattened(self.common[: self.ranks.number]))

    def owned(self, chosen: Bools) -> Bools:
        """A copy of a mask without the foreign entries, so that a count or a sum over the ranks has each entry once."""
        chosen = chosen.copy()
        chosen[self.foreign] = False
        return chosen

    def combine(self, values: Array, how: np.ufunc = np.add) -> Array:
        """Add the other ranks' values to each shared entry, or combine them by another function. Collective.

        It works in place, and returns `values`. The sum of Booleans is their `or`.
        """
        received = self.ranks.exchange([values[entries] for entries in self.common])
        for entries, theirs in zip(self.common, received, strict=True):
            values[entries] = how(values[entries], theirs)
        return values

    def prefer(self, values: Floats, priority: Ints | Bools) -> None:
        """Give each shared entry, in place, the value of the rank with the highest priority there. Collective.

        Among ranks of equal priority, the greatest value wins.
        """
        if self.ranks.count == 1:
            return
        highest = self.combine(priority.copy(), np.maximum)[self.entries]
        is_outranked = highest > priority[self.entries]
        values[self.entries[is_outranked]] = -np.inf
        self.combine(values, np.maximum)

    def disagree(self, entries: Ints, values: Ints) -> Bools:
        """Whether each pair of an entry and a value is contradicted by another pair, on any rank. Collective."""
        known = np.union1d(entries, self.entries)
        shared_known = self.among(known)
        places = known.searchsorted(entries)

        def greatest_at_entry(numbers: Ints) -> Floats:
            greatest = np.full(len(known), -np.inf)
            np.maximum.at(greatest, places, numbers)
            return shared_known.combine(greatest, np.maximum)[places]

        greatest = greatest_at_entry(values)
        least = -greatest_at_entry(-values)
        return np.asarray(greatest != least)

    def numbers(self, own: Ints, size: int) -> Ints:
        """Global numbers for an array of `size` entries. Collective.

        Each rank in turn numbers the entries that it lists as its `own`. An entry that no rank lists gets -1.
        """
        counts = self.ranks.gather(len(own))
        numbers = np.full(size, -1)
        numbers[own] = sum(counts[: self.ranks.number]) + np.arange(len(own))
        return self.combine(numbers, np.maximum)

    def numbers_by_rank(self, rank_of: Ints) -> tuple[Ints, int]:
        """Global numbers that ascend with the rank named for each entry, and how many name this rank. Collective.

        The named rank need not hold the entry, but all that do must name the same.
        """
        own = np.flatnonzero(self.owned(np.ones(len(rank_of), bool)))
        own = own[np.argsort(rank_of[own], kind="stable")]
        own_counts = np.bincount(rank_of[own], minlength=self.ranks.count)
        counts = np.array(self.ranks.gather(own_counts))  # by owner, and by named rank
        totals = counts.sum(axis=0)
        first_numbers = offsets_of(totals)[:-1] + counts[: self.ranks.number].sum(axis=0)
        numbers = np.full(len(rank_of), -1)
        numbers[own] = np.arange(len(own)) + np.repeat(first_numbers - offsets_of(own_counts)[:-1], own_counts)
        return self.combine(numbers, np.maximum), int(totals[self.ranks.number])

    def shared_numbers(self, size: int) -> Ints:
        """Global numbers for the shared entries alone, and -1 for the others. Collective."""
        return self.numbers(np.setdiff1d(self.entries, self.foreign), size)

    def to_owners(self, entries: Ints, *columns: NDArray[Any]) -> list[NDArray[Any]]:
        """Move each row of a table to the rank that owns the row's entry. Collective.

        Returns the entries and the columns of the rows that end up here, with this rank's own rows first.
        """
        if self.ranks.count == 1:
            return [entries, *columns]
        is_staying = np.ones(len(entries), bool)
        parcels = []
        for rank, common in enumerate(self.common):
            rows = np.flatnonzero(is_staying & np.isin(entries, common)) if rank < self.ranks.number else _NONE
            is_staying[rows] = False
            # An entry travels as its place in the list that the two ranks have in common.
            order = np.argsort(common)
            places = order[common.searchsorted(entries[rows], sorter=order)]
            parcels.append([places, *(column[rows] for column in columns)])

        tables = [[column[is_staying] for column in (entries, *columns)]]
        for common, (places, *their_columns) in zip(self.common, self.ranks.exchange(parcels), strict=True):
            tables.append([common[places], *their_columns])
        return [np.concatenate(pieces) for pieces in zip(*tables, strict=True)]

    def join_groups(self, label: Ints) -> "SharedEntries":
        """Join, in place, the groups of entries that are connected through other ranks. Collective.

        Each entry's `label` is the lowest entry of its group on this rank, both before and after. Returns the sharing
        of the labels, for arrays that hold a value of each group at its label.
        """
        if self.ranks.count == 1:
            return self
        labels = distinct(label[self.entries])
        names, first, joined = np.unique(self._global_groups(label, labels), return_index=True, return_inverse=True)
        joined_labels = labels[first]
        new_label = np.arange(len(label))
        new_label[labels] = joined_labels[joined]
        label[:] = new_label[label]
        return SharedEntries.by_name(self.ranks, joined_labels, names)

    def _global_groups(self, label: Ints, labels: Ints) -> Ints:
        """A name for each of the groups with shared entries, which is the same on all ranks for connected groups.

        `labels` are those groups' labels, ascending.
        """
        ranks = self.ranks
        # Number the groups of all ranks in turn. Two are connected if they have an entry in common.
        starts = offsets_of(np.array(ranks.gather(len(labels))))
        first = starts[ranks.number]
        ours = [first + labels.searchsorted(label[entries]) for entries in self.common]
        theirs = ranks.exchange(ours)
        own_pairs = np.unique(np.column_stack([np.concatenate(ours), np.concatenate(theirs)]), axis=0)
        pairs = np.concatenate(ranks.gather(own_pairs))
        lowest = lowest_connected(starts[-1], 2 * np.arange(len(pairs) + 1), pairs.ravel())
        return lowest[first : first + len(labels)]


def _other_holders(ranks: Ranks, names: Ints) -> Ints:
    """Rows of one of these names and another rank that has it: shape (rows, 2).

    No rank hears all names. Each name has a *registrar*, the rank `name % ranks.count`, which hears who has it and
    tells each of those of the others.
    """
    registrar = names % ranks.count
    heard = ranks.exchange([names[registrar == rank] for rank in range(ranks.count)])

    registered = np.concatenate(heard)
    order = np.argsort(registered, kind="stable")
    is_repeat = np.diff(registered[order]) == 0
    shared = np.union1d(order[:-1][is_repeat], order[1:][is_repeat])
    shared_names = registered[shared]
    holders = np.cumsum([len(theirs) for theirs in heard]).searchsorted(shared, side="right")

    rows = np.column_stack([shared_names, holders])
    answers = [
        rows[(holders != rank) & np.isin(shared_names, shared_names[holders == rank])] for rank in range(ranks.count)
    ]
    return np.concatenate(ranks.exchange(answers))
