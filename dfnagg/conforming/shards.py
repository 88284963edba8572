"""Puts the shards of a mesh back together, and names any that is missing, doubled or foreign."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfnagg.errors import InputError, listing
from dfnagg.mesh.fields import given_arrays
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import by_sheet, cell_order, concatenate, to_mesh, whole


def gather(meshes: Sequence[Mesh]) -> Mesh:
    """The mesh that meshing without shards would have given."""
    if not meshes:
        raise InputError("there is no mesh to conform")
    if len(meshes) == 1 and meshes[0].shard is None:
        return meshes[0]
    for position, mesh in enumerate(meshes, 1):
        if mesh.shard is None:
            raise InputError(f"{_name(mesh, position)} is a whole mesh; several inputs must be the shards of one")
    shards = [mesh.shard or (1, 1) for mesh in meshes]
    runs = [(mesh.layout.digest, shard[1], repr(mesh.history)) for mesh, shard in zip(meshes, shards, strict=True)]
    usual = Counter(runs).most_common(1)[0][0]
    model = runs.index(usual)
    for position, run in enumerate(runs):
        if run != usual:
            causes = "another network, box or tolerance", "another number of shards", "other stages or options"
            cause = next(cause for cause, own, other in zip(causes, run, usual, strict=True) if own != other)
            raise InputError(
                f"{_name(meshes[position], position + 1)} is from another run than "
                f"{_name(meshes[model], model + 1)}: it was made with {cause}"
            )
    shares, seen = usual[1], dict[int, int]()
    for position, (index, _) in enumerate(shards):
        if (earlier := seen.setdefault(index, position)) != position:
            names = [meshes[at].source or f"input {at + 1}" for at in (earlier, position)]
            raise InputError(f"shard {index}/{shares} is given twice: as {names[0]} and as {names[1]}")
    if missing := [f"{index}/{shares}" for index in range(1, shares + 1) if index not in seen]:
        raise InputError(f"missing {listing('shard', missing, most=20)}")
    layout = meshes[0].layout
    holders = np.sum([np.bincount(mesh.sheet, minlength=layout.sheets) > 0 for mesh in meshes], axis=0)
    if (wrong := holders != 1).any():
        raise InputError(
            f"fracture {layout.sheet_ids[wrong.argmax()]} is in {holders[wrong.argmax()]} shards, not in one"
        )
    part, arrays = by_sheet(concatenate([whole(mesh) for mesh in meshes])), [given_arrays(mesh)[0] for mesh in meshes]
    if uneven := set().union(*arrays) - set(arrays[0]).intersection(*arrays):
        raise InputError(f"only some of the shards have the array {min(uneven)!r}")
    order = cell_order(part)
    joined = {name: np.concatenate([own[name] for own in arrays])[order] for name in arrays[0]}
    return replace(to_mesh(part, layout, order).with_cell_data(**joined), history=meshes[0].history)


def _name(mesh: Mesh, position: int) -> str:
    share = "" if mesh.shard is None else f" (shard {mesh.shard[0]}/{mesh.shard[1]})"
    return (mesh.source or f"input {position}") + share
