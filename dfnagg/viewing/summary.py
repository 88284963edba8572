"""The figures that describe a network or a stage file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfnagg.arrays import Floats
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.domain import Domain
from dfnagg.network.measures import clusters_on_faces
from dfnagg.network.network import Network
from dfnagg.viewing.scene import Scene

QUALITY_BINS = 10


def summarise(
    subject: Network | Mesh,
    *,
    box: ArrayLike | None = None,
    clip: ArrayLike | None = None,
    tolerance: float | None = None,
) -> dict[str, Any]:
    """Counts, clusters and properties; for a mesh also its provenance, arrays and a histogram of cell quality.

    For a shard, `fractures`, `area` and the cells are its own, and the traces and clusters are the whole network's.
    """
    scene = Scene.of(subject, box, tolerance, clip)
    layout = scene.layout
    sheets = np.unique(scene.sheet)
    is_whole = len(sheets) == layout.whole.sheets  # and not a shard
    area = float(layout.areas[sheets].sum())
    domain = Domain.recorded(layout.box, *subject.history) if isinstance(subject, Mesh) else Domain.of(layout.box, clip)
    has_volume = is_whole and not domain.is_flat(layout.tolerance)
    summary = {
        "stage": subject.stage if isinstance(subject, Mesh) else "network",
        "fractures": len(np.unique(scene.fracture)),
        "fractures_outside_box": len(layout.fracture_ids) - layout.whole.fractures,
        "traces": layout.whole.traces,
        "area": area,
        "trace_length": layout.whole.trace_length,
        "box": layout.box.ravel().tolist(),
        "p32": area / domain.volume if has_volume else None,
        "tolerance": layout.tolerance,
        "clusters": _cluster_figures(scene, is_whole),
        "properties": _ranges(layout.properties),
    }
    if isinstance(subject, Mesh):
        summary |= _mesh_figures(subject)
    return summary


def _cluster_figures(scene: Scene, is_whole: bool) -> dict[str, Any]:
    network = scene.layout.whole
    figures: dict[str, Any] = {"count": network.clusters, "largest": network.largest, "isolated": network.isolated}
    if is_whole:
        figures["spanning"] = _spanned_axes(scene)
    return figures


def _spanned_axes(scene: Scene) -> list[str]:
    """The axes along which one cluster joins the two faces of the box. The box must not be flat along them."""
    layout = scene.layout
    on_face = clusters_on_faces(layout, scene.corners, scene.offsets, scene.sheet)
    spanned = []
    for axis, extent in zip("xyz", layout.box[1] - layout.box[0], strict=True):
        if extent > layout.tolerance and len(np.intersect1d(on_face[f"{axis}min"], on_face[f"{axis}max"])):
            spanned.append(axis)
    return spanned


def _mesh_figures(mesh: Mesh) -> dict[str, Any]:
    sizes = np.diff(mesh.offsets)
    counts, edges = np.histogram(np.clip(mesh.quality, 0, 1), QUALITY_BINS, (0, 1))
    return {
        "cells": mesh.cells,
        "vertices": len(mesh.points),
        "cell_vertices": {"min": int(sizes.min()), "mean": float(sizes.mean()), "max": int(sizes.max())},
        "conforming": mesh.conforming,
        "shard": None if mesh.shard is None else list(mesh.shard),
        "history": [dict(step) for step in mesh.history],
        "quality": {
            **_range(mesh.quality),
            "histogram": {"edges": edges.round(12).tolist(), "counts": counts.tolist()},
        },
        "cell_arrays": _ranges({"fracture": mesh.fracture, "quality": mesh.quality, **mesh.cell_data}),
        "point_arrays": _ranges(mesh.point_data),
    }


def _ranges(arrays: Mapping[str, NDArray[Any]]) -> dict[str, dict[str, float | None]]:
    """The range of each array; for an array of vectors, that of their lengths."""
    ranges = {}
    for name, values in arrays.items():
        is_vector = values.ndim == 2 and values.shape[1] > 1
        ranges[name] = _range(np.linalg.norm(values, axis=1) if is_vector else values)
    return ranges


def _range(values: Floats) -> dict[str, float | None]:
    """The least, the mean and the greatest finite value. The head is NaN on clusters that no fixed head reaches."""
    finite = values[np.isfinite(values)]
    if len(finite) == 0:
        return dict.fromkeys(("min", "mean", "max"))
    return {"min": float(finite.min()), "mean": float(finite.mean()), "max": float(finite.max())}
