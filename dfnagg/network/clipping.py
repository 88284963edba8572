"""Clips planar outlines, convex or not, to a box."""

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, take_rows
from dfnagg.geometry.boxtree import outline_boxes


def clip_outlines(vertices: Floats, offsets: Ints, box: Floats, margin: float) -> tuple[Floats, Ints, Ints]:
    """The pieces of the outlines inside the box, and the outline that each came from.

    A vertex within `margin` of a face counts as lying on it.
    """
    low, high = np.hsplit(outline_boxes(vertices, offsets), 2)
    whole = (low >= box[0] - margin).all(axis=1) & (high <= box[1] + margin).all(axis=1)
    if whole.all():
        return vertices, offsets, np.arange(len(whole))
    partly = ~whole & (high >= box[0] - margin).all(axis=1) & (low <= box[1] + margin).all(axis=1)
    pieces, source = [vertices], list(range(len(whole)))
    for outline in np.flatnonzero(partly).tolist():
        parts = [vertices[offsets[outline] : offsets[outline + 1]]]
        for axis in range(3):
            for side, inward in enumerate((1.0, -1.0)):
                if inward * ((low, high)[side][outline, axis] - box[side, axis]) < -margin:
                    parts = [piece for part in parts for piece in _clip(part, axis, box[side, axis], inward, margin)]
        pieces += parts
        source += [outline] * len(parts)
    offsets = offsets_of(np.concatenate([np.diff(offsets), [len(piece) for piece in pieces[1:]]]).astype(np.int64))
    sources = np.array(source)
    kept = np.flatnonzero(np.concatenate([whole, np.ones(len(pieces) - 1, bool)]))
    kept = kept[np.argsort(sources[kept], kind="stable")]
    offsets, rows = take_rows(offsets, kept)
    return np.concatenate(pieces)[rows], offsets, sources[kept]


def _clip(outline: Floats, axis: int, level: float, inward: float, margin: float) -> list[Floats]:
    """The pieces on the inner side of one face.

    The outline falls into chains that enter and leave. Along the face, the n-th exit continues with the n-th entry.
    """
    depth = inward * (outline[:, axis] - level)
    if depth.min() >= -margin:
        return [outline]
    inside, count = depth > margin, len(outline)

    def on_face(inner: int, outer: int) -> Floats:
        share = 1.0 if depth[outer] >= -margin else depth[inner] / (depth[inner] - depth[outer])
        point: Floats = outline[outer] + (1 - share) * (outline[inner] - outline[outer])
        if share < 1:
            point[axis] = level
        return point

    chains = []
    for start in np.flatnonzero(inside & ~np.roll(inside, 1)).tolist():
        run = (start + np.arange(np.roll(inside, -start).argmin())) % count
        chains.append(np.vstack([on_face(start, start - 1), outline[run], on_face(run[-1], (run[-1] + 1) % count)]))
    if len(chains) < 2:
        return chains
    entries, exits = np.array([chain[0] for chain in chains]), np.array([chain[-1] for chain in chains])
    along = np.ptp(np.vstack([entries, exits]), axis=0).argmax()
    successor = dict(zip(np.argsort(exits[:, along]), np.argsort(entries[:, along]), strict=True))
    pieces = []
    while successor:
        chain, loop = min(successor), []
        while chain in successor:
            loop.append(chains[chain])
            chain = successor.pop(chain)
        pieces.append(np.vstack(loop))
    return pieces
