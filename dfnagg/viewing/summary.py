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
    whole = len(sheets) == layout.whole.sheets
    area = float(layout.areas[sheets].sum())
    domain = Domain.recorded(layout.box, *subject.history) if isinstance(subject, Mesh) else Domain.of(layout.box, clip)
    summary = {
        "stage": subject.stage if isinstance(subject, Mesh) else "network",
        "fractures": len(np.unique(scene.fracture)),
        "fractures_outside_box": len(layout.fracture_ids) - layout.whole.fractures,
        "traces": layout.whole.traces,
        "area": area,
        "trace_length": layout.whole.trace_length,
        "box": layout.box.ravel().tolist(),
        "p32": area / domain.volume if whole and not domain.is_flat(layout.tolerance) else None,
        "tolerance": layout.tolerance,
        "clusters": _clusters(scene, whole),
        "properties": _ranges(layout.properties),
    }
    return summary | _cells(subject) if isinstance(subject, Mesh) else summary


def _clusters(scene: Scene, whole: bool) -> dict[str, Any]:
    known = scene.layout.whole
    summary: dict[str, Any] = {"count": known.clusters, "largest": known.largest, "isolated": known.isolated}
    if whole:
        touching = clusters_on_faces(scene.layout, scene.corners, scene.offsets, scene.sheet)
        extents = np.diff(scene.layout.box, axis=0)[0]
        summary["spanning"] = [
            axis
            for axis, extent in zip("xyz", extents, strict=True)
            if extent > scene.layout.tolerance and len(np.intersect1d(touching[f"{axis}min"], touching[f"{axis}max"]))
        ]
    return summary


def _cells(mesh: Mesh) -> dict[str, Any]:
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
    return {
        name: _range(np.linalg.norm(values, axis=1) if values.ndim == 2 and values.shape[1] > 1 else values)
        for name, values in arrays.items()
    }


def _range(values: Floats) -> dict[str, float | None]:
    """Over the finite values: the head is NaN on clusters that no fixed head reaches."""
    finite = values[np.isfinite(values)]
    if len(finite) == 0:
        return dict.fromkeys(("min", "mean", "max"))
    return {"min": float(finite.min()), "mean": float(finite.mean()), "max": float(finite.max())}
