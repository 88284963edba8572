"""Putting the shards of a mesh back together, and naming any that is missing, doubled or from another run."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Ints, distinct
from dfnagg.errors import InputError, listing
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.regions import UnitedRegions, unite_regions


class ShardLabel(NamedTuple):
    """What tells whether a shard belongs with others. It is small enough to send between ranks."""

    #: The file that the shard was read from.
    source: str | None
    #: (I, N) for shard I of N, or None for a whole mesh.
    shard: tuple[int, int] | None
    #: The digest of the whole layout.
    digest: str
    #: The stages and options that made the shard, as text.
    history: str
    #: The number of sheets in the whole layout.
    all_sheets: int
    #: The sheets that the shard has cells on, by their numbers in the whole layout.
    sheets: Ints
    #: The fracture id of each of those sheets.
    ids: Ints

    @classmethod
    def of(cls, mesh: Mesh) -> "ShardLabel":
        """The label of a mesh, which must have cells."""
        mesh.check_has_cells()
        layout = mesh.layout
        sheets = distinct(mesh.sheet)
        return cls(
            source=mesh.source,
            shard=mesh.shard,
            digest=layout.whole.digest,
            history=repr(mesh.history),
            all_sheets=layout.whole.sheets,
            sheets=layout.numbers.sheets[sheets],
            ids=layout.sheet_ids[sheets],
        )

    def input_name(self, position: int) -> str:
        """The file's name for a message or, without one, the shard's position among the inputs."""
        return self.source or f"input {position + 1}"

    def full_name(self, position: int) -> str:
        """The input's name, and which shard it is."""
        share = "" if self.shard is None else f" (shard {self.shard[0]}/{self.shard[1]})"
        return self.input_name(position) + share


def gather_shards(meshes: Sequence[Mesh]) -> UnitedRegions:
    """The mesh that meshing without shards would have given."""
    check_shards([ShardLabel.of(mesh) for mesh in meshes])
    united = unite_regions(meshes)
    whole_layout = replace(united.mesh.layout, region=None)
    return united._replace(mesh=replace(united.mesh, layout=whole_layout))


def check_shards(labels: Sequence[ShardLabel]) -> None:
    """Refuse anything but all the shards of one mesh, each given once."""
    if not labels:
        raise InputError("there is no mesh to conform")
    indices = []
    totals = []
    for position, label in enumerate(labels):
        if label.shard is None:
            raise InputError(f"{label.full_name(position)} is a whole mesh; several inputs must be the shards of one")
        indices.append(label.shard[0])
        totals.append(label.shard[1])
    _check_one_run(labels, totals)
    _check_each_shard_once(labels, indices, totals[0])
    _check_each_sheet_once(labels)


def _check_one_run(labels: Sequence[ShardLabel], totals: list[int]) -> None:
    """Refuse a shard that was not made as most of the others were. `totals` is the N of each shard I/N."""
    runs = [(label.digest, total, label.history) for label, total in zip(labels, totals, strict=True)]
    causes = "another network, box, clip or tolerance", "another number of shards", "other stages or options"
    usual = Counter(runs).most_common(1)[0][0]
    example = runs.index(usual)
    for position, run in enumerate(runs):
        for cause, own, expected in zip(causes, run, usual, strict=True):
            if own != expected:
                raise InputError(
                    f"{labels[position].full_name(position)} is from another run than "
                    f"{labels[example].full_name(example)}: it was made with {cause}"
                )


def _check_each_shard_once(labels: Sequence[ShardLabel], indices: list[int], total: int) -> None:
    names: dict[int, str] = {}
    for position, index in enumerate(indices):
        name = labels[position].input_name(position)
        if index in names:
            raise InputError(f"shard {index}/{total} is given twice: as {names[index]} and as {name}")
        names[index] = name
    missing = [f"{index}/{total}" for index in range(1, total + 1) if index not in names]
    if missing:
        raise InputError(f"missing {listing('shard', missing, most=20)}")


def _check_each_sheet_once(labels: Sequence[ShardLabel]) -> None:
    sheets = np.concatenate([label.sheets for label in labels])
    shards_of_sheet = np.bincount(sheets, minlength=labels[0].all_sheets)
    is_doubled = shards_of_sheet[sheets] > 1
    if is_doubled.any():
        first = is_doubled.argmax()
        fracture = np.concatenate([label.ids for label in labels])[first]
        raise InputError(f"fracture {fracture} is in {shards_of_sheet[sheets[first]]} shards, not in one")
    if not shards_of_sheet.all():
        raise InputError("some fractures are in no shard: make all the shards with one version of dfnagg")
