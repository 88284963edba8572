"""Draws the fractures of a recipe, clips them to its box, and keeps what joins its two faces."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, take_rows
from dfnagg.errors import InputError
from dfnagg.generation.distributions import Correlated, strike_and_dip
from dfnagg.generation.recipe import Family, Recipe, parse_recipe
from dfnagg.generation.settings import LARGEST
from dfnagg.network.attributes import FAMILY
from dfnagg.network.clipping import box_planes, clip_outlines
from dfnagg.network.measures import clusters_on_faces, outline_areas
from dfnagg.network.network import Network
from dfnagg.network.precision import RESOLUTION
from dfnagg.runtime import progress

#: For each fracture that the limit allows: how many vertices it may have, and how many draws it may take.
_VERTICES_EACH = 64
_DRAWS_EACH = 20
#: The most vertices drawn at once.
_BATCH_VERTICES = 200_000


class _Drawn(NamedTuple):
    """Clipped fractures, in the order that they were drawn."""

    vertices: Floats
    sizes: Ints
    transmissivity: Floats
    #: As they were before clipping.
    radius: Floats
    depth: Floats

    def first(self, count: int) -> "_Drawn":
        return _Drawn._make([self.vertices[: self.sizes[:count].sum()], *(column[:count] for column in self[1:])])


def generate(config: Mapping[str, Any], seed: int | None = None, *, max_fractures: int = 1_000_000) -> Network:
    """A random network from a configuration with the keys of a TOML file. `seed` replaces the configuration's own.

    >>> len(generate({"box": [0, 0, 0, 9, 9, 9], "family": [{"count": 5, "size": 2.0}]}, seed=1))
    5
    """
    recipe = parse_recipe(config if seed is None else {**config, "seed": seed})
    # Each family has its own stream, so that changing one leaves the others as they were.
    streams = np.random.SeedSequence(recipe.seed).spawn(len(recipe.families))
    parts: list[_Drawn] = []
    for number, (family, stream) in enumerate(zip(recipe.families, streams, strict=True), 1):
        taken = sum(len(part.sizes) for part in parts)
        try:
            parts.append(_fill(recipe, family, np.random.PCG64(stream), taken, max_fractures))
        except InputError as error:
            raise InputError(f"family {number}: {error}") from None
    drawn = _joined(parts)
    properties = {} if recipe.families[0].transmissivity is None else {"transmissivity": drawn.transmissivity}
    if len(parts) > 1:
        properties[FAMILY] = np.repeat(np.arange(1.0, len(parts) + 1), [len(part.sizes) for part in parts])
    properties |= {"radius": drawn.radius, "depth": drawn.depth}
    families = {family.name: number for number, family in enumerate(recipe.families, 1) if family.name}
    ids = np.arange(1, len(drawn.sizes) + 1)
    network = Network(drawn.vertices, offsets_of(drawn.sizes), ids, recipe.box, properties, families=families)
    return _joining(network, recipe) if recipe.connect else network


def _joined(parts: list[_Drawn]) -> _Drawn:
    return _Drawn._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _fill(recipe: Recipe, family: Family, bits: np.random.PCG64, taken: int, limit: int) -> _Drawn:
    """Draw until the family has its count, or the area nearest to its P32."""
    goal = family.count or (family.p32 or 0.0) * float(np.prod(recipe.box[1] - recipe.box[0]))
    parts: list[_Drawn] = []
    reached, kept, draws, batch = 0.0, 0, 0, 256
    _check_size(family.count or 0, family, taken, limit)
    tell = progress.observer.get() or (lambda *_: None)
    while True:
        # One row of raw bits to a fracture: the network depends on neither the batches nor NumPy's samplers.
        drawn = _draw(recipe, family, ((bits.random_raw((batch, 8)) >> 12) + 0.5) / 2**52)
        amounts = np.ones(len(drawn.sizes)) if family.count else outline_areas(drawn.vertices, offsets_of(drawn.sizes))
        totals = np.cumsum(np.append(reached, amounts))
        if totals[-1] >= goal:
            least = 0 if kept else 1
            parts.append(drawn.first(least + int(np.abs(totals[least:] - goal).argmin())))
            _check_size(kept + len(parts[-1].sizes), family, taken, limit)
            tell("drawing fractures", 100, 100)
            return _joined(parts)
        parts.append(drawn)
        reached, kept, draws = float(totals[-1]), kept + len(amounts), draws + batch
        tell("drawing fractures", int(99 * reached / goal), 100)
        # Forecasts are quartered, as a heavy tail of sizes makes them too high more often than not.
        if kept >= 2000:
            _check_size(max(kept, kept * goal / max(reached, 1e-300) / 4), family, taken, limit)
        needed = draws * goal / max(reached, 1e-300) if kept else draws * (family.count or 1)
        if draws >= 10**5 and (not kept or max(draws, needed / 4) > _DRAWS_EACH * max(limit, 10**5)):
            raise InputError(f"only {kept:,} of {draws:,} fractures reach into the box: check `margin` and `size`")
        batch = int(min(2 * batch, _BATCH_VERTICES // len(family.outline), 1.1 * (needed - draws) + 256))


def _check_size(count: float, family: Family, taken: int, limit: int) -> None:
    if taken + count > limit:
        cause = f"it brings the network to {'' if family.count else 'at least '}{taken + count:,.0f} fractures"
        raise InputError(f"{cause}, more than the limit of {limit:,}; --max-fractures raises it")
    if count * len(family.outline) > _VERTICES_EACH * max(limit, 10**5):
        raise InputError(f"{count:,.0f} fractures of {len(family.outline)} `vertices` need a higher --max-fractures")


def _draw(recipe: Recipe, family: Family, uniform: Floats) -> _Drawn:
    """One fracture from each row of eight uniform numbers, less those that miss the box."""
    low, high = recipe.box[0] - recipe.margin, recipe.box[1] + recipe.margin
    diagonal = float(np.linalg.norm(recipe.box[1] - recipe.box[0]))
    centres = low + uniform[:, :3] * (high - low)
    law = family.transmissivity
    with np.errstate(over="ignore", invalid="ignore"):
        size = family.size.sample(uniform[:, 3])
        if isinstance(law, Correlated):
            transmissivity = law.sample(uniform[:, 7], size)
        else:
            transmissivity = np.ones(len(size)) if law is None else law.sample(uniform[:, 7])
    if not (size < 1e6 * diagonal).all():
        raise InputError(f"a size of {size.max():.3g} was drawn, a million times the box or more: give `size` a `max`")
    if not ((transmissivity > LARGEST**-2) & (transmissivity < LARGEST**2)).all():
        raise InputError("a transmissivity beyond 1e-50 to 1e50 was drawn: check its `sigma` and `exponent`")
    strike, dip = strike_and_dip(family.orientation.sample(uniform[:, 4], uniform[:, 5]))
    rake = 2 * np.pi * uniform[:, 6:7] if family.rake is None else family.rake
    axes = np.stack([np.cos(rake) * strike + np.sin(rake) * dip, np.cos(rake) * dip - np.sin(rake) * strike], axis=1)
    vertices = centres[:, None] + size[:, None, None] * (family.outline @ axes)
    offsets = len(family.outline) * np.arange(len(size) + 1)
    planes = box_planes(recipe.box)
    vertices, offsets, source = clip_outlines(vertices.reshape(-1, 3), offsets, planes, RESOLUTION * diagonal)
    return _Drawn(vertices, np.diff(offsets), transmissivity[source], family.radius * size[source], -centres[source, 2])


def _joining(network: Network, recipe: Recipe) -> Network:
    """The fractures of the clusters that have an edge on both faces, numbered afresh."""
    from dfnagg.network.build import build_layout

    geometry = build_layout(network)
    layout = geometry.layout
    touching = clusters_on_faces(layout, geometry.sheets.vertices, geometry.sheets.offsets, np.arange(layout.sheets))
    joining = np.intersect1d(touching[recipe.connect[0]], touching[recipe.connect[1]])
    kept = np.unique(layout.sheet_fracture[np.isin(layout.clusters, joining)])
    if len(kept) == 0:
        raise InputError(
            f"with seed {recipe.seed}, no cluster of the {len(network)} fractures joins {' to '.join(recipe.connect)}: "
            "use more or larger fractures, or another seed"
        )
    offsets, rows = take_rows(network.offsets, kept)
    properties = {name: values[kept] for name, values in network.properties.items()}
    return replace(
        network, vertices=network.vertices[rows], offsets=offsets, ids=network.ids[: len(kept)], properties=properties
    )
