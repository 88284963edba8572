"""Puts the shards of a mesh back together, and names any that is missing, doubled or foreign."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Ints, distinct
from dfnagg.errors import InputError, listing
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.regions import United, unite_regions


class Label(NamedTuple):
    """What it takes to tell whether a shard belongs with others."""

    source: str | None
    shard: tuple[int, int] | None
    digest: str
    history: str
    #: The number of sheets in all, those that it has cells on, and their fractures' ids.
    all_sheets: int
    sheets: Ints
    ids: Ints

    @classmethod
    def of(cls, mesh: Mesh) -> "Label":
        mesh.check_has_cells()
        own = distinct(mesh.sheet)
        held = mesh.layout.whole.sheets, mesh.layout.numbers.sheets[own], mesh.layout.sheet_ids[own]
        return cls(mesh.source, mesh.shard, mesh.layout.whole.digest, repr(mesh.history), *held)

    def name(self, position: int) -> str:
        share = "" if self.shard is None else f" (shard {self.shard[0]}/{self.shard[1]})"
        return (self.source or f"input {position + 1}") + share


def gather(meshes: Sequence[Mesh]) -> United:
    """The mesh that meshing without shards would have given."""
    check_shards([Label.of(mesh) for mesh in meshes])
    united = unite_regions(meshes)
    return united._replace(mesh=replace(united.mesh, layout=replace(united.mesh.layout, region=None)))


def check_shards(labels: Sequence[Label]) -> None:
    if not labels:
        raise InputError("there is no mesh to conform")
    for position, label in enumerate(labels):
        if label.shard is None:
            raise InputError(f"{label.name(position)} is a whole mesh; several inputs must be the shards of one")
    shards = [label.shard or (1, 1) for label in labels]
    runs = [(label.digest, shard[1], label.history) for label, shard in zip(labels, shards, strict=True)]
    usual = Counter(runs).most_common(1)[0][0]
    model = runs.index(usual)
    for position, run in enumerate(runs):
        if run != usual:
            causes = "another network, box, clip or tolerance", "another number of shards", "other stages or options"
            cause = next(cause for cause, own, other in zip(causes, run, usual, strict=True) if own != other)
            raise InputError(
                f"{labels[position].name(position)} is from another run than "
                f"{labels[model].name(model)}: it was made with {cause}"
            )
    shares, seen = usual[1], dict[int, int]()
    for position, (index, _) in enumerate(shards):
        if (earlier := seen.setdefault(index, position)) != position:
            names = [labels[at].source or f"input {at + 1}" for at in (earlier, position)]
            raise InputError(f"shard {index}/{shares} is given twice: as {names[0]} and as {names[1]}")
    if missing := [f"{index}/{shares}" for index in range(1, shares + 1) if index not in seen]:
        raise InputError(f"missing {listing('shard', missing, most=20)}")
    sheets = np.concatenate([label.sheets for label in labels])
    holders = np.bincount(sheets, minlength=labels[0].all_sheets)
    if (doubled := holders[sheets] > 1).any():
        fracture = np.concatenate([label.ids for label in labels])[doubled.argmax()]
        raise InputError(f"fracture {fracture} is in {holders[sheets[doubled.argmax()]]} shards, not in one")
    if not holders.all():
        raise InputError("some fractures are in no shard: make all the shards with one version of dfnagg")
