"""Drawing the fractures of a recipe, clipping them to its box, and keeping what joins two faces."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, span_rows, spans_of, take_rows
from dfnagg.errors import InputError, about
from dfnagg.generation.distributions import Correlated
from dfnagg.generation.recipe import Family, Recipe, parse_recipe
from dfnagg.geometry.shapes import raked_axes, strikes_of_normals
from dfnagg.network.attributes import FAMILY
from dfnagg.network.clipping import box_planes, clip_outlines
from dfnagg.network.measures import clusters_on_faces, outline_areas
from dfnagg.network.network import Network
from dfnagg.network.precision import RESOLUTION
from dfnagg.runtime import progress
from dfnagg.settings import LARGEST_SETTING

#: A fracture is made from one row of uniform random numbers. These are its columns.
_CENTRE = slice(0, 3)
_SIZE = 3
_ANGLE_FROM_POLE = 4
_TURN_ROUND_POLE = 5
_RAKE = 6
_TRANSMISSIVITY = 7
_RANDOM_NUMBERS_EACH = 8

#: The fewest fractures, and the most vertices, that are drawn at once.
_LEAST_BATCH = 256
_BATCH_VERTICES = 200_000
#: The vertices that a family may have for each fracture that `max_fractures` allows.
_VERTICES_EACH = 64
#: The draws that a family may take for each fracture that `max_fractures` allows.
_DRAWS_EACH = 20
#: A lower `max_fractures` than this does not lower those two allowances.
_LEAST_ALLOWANCE = 10**5
#: After this many kept fractures, the family's final count is forecast.
_KEPT_BEFORE_FORECAST = 2000
#: After this many draws, the number of draws that the family needs is forecast.
_DRAWS_BEFORE_FORECAST = 10**5
#: Forecasts are divided by this before they refuse anything: a heavy tail of sizes usually makes them too high.
_FORECAST_MARGIN = 4


class _Drawn(NamedTuple):
    """Clipped fractures, in the order in which they were drawn."""

    vertices: Floats  # of all outlines in turn; shape (vertices, 3)
    vertex_counts: Ints
    transmissivity: Floats
    radius: Floats  # before clipping
    depth: Floats  # of the centre before clipping

    @property
    def fractures(self) -> int:
        """The number of fractures."""
        return len(self.vertex_counts)

    def first(self, count: int) -> "_Drawn":
        """The first `count` fractures."""
        vertices = self.vertices[: self.vertex_counts[:count].sum()]
        return _Drawn._make([vertices, *(column[:count] for column in self[1:])])


class _Allowance(NamedTuple):
    """The limit on the size of a network, as it bears on the next family."""

    max_fractures: int
    used: int  # the fractures of the earlier families

    def check_fractures(self, count: float, family: Family) -> None:
        """Refuse a family of this many fractures, if they or their vertices are too many."""
        total = self.used + count
        if total > self.max_fractures:
            cause = f"it brings the network to {'' if family.count else 'at least '}{total:,.0f} fractures"
            raise InputError(f"{cause}, more than the limit of {self.max_fractures:,}; --max-fractures raises it")
        vertices = len(family.outline)
        if count * vertices > _VERTICES_EACH * max(self.max_fractures, _LEAST_ALLOWANCE):
            raise InputError(f"{count:,.0f} fractures of {vertices} `vertices` need a higher --max-fractures")

    def check_draws(self, draws: int, kept: int, forecast: float) -> None:
        """Refuse a family whose fractures so seldom reach into the box that it would need too many draws."""
        most = _DRAWS_EACH * max(self.max_fractures, _LEAST_ALLOWANCE)
        if draws >= _DRAWS_BEFORE_FORECAST and (kept == 0 or max(draws, forecast / _FORECAST_MARGIN) > most):
            raise InputError(f"only {kept:,} of {draws:,} fractures reach into the box: check `margin` and `size`")


def generate(config: Mapping[str, Any], seed: int | None = None, *, max_fractures: int = 1_000_000) -> Network:
    """A random network from a configuration with the keys of a TOML file. `seed` replaces the configuration's own.

    >>> len(generate({"box": [0, 0, 0, 9, 9, 9], "family": [{"count": 5, "size": 2.0}]}, seed=1))
    5
    """
    recipe = parse_recipe(config if seed is None else {**config, "seed": seed})
    # Each family has its own stream, so that changing one leaves the others as they were.
    streams = np.random.SeedSequence(recipe.seed).spawn(len(recipe.families))
    families: list[_Drawn] = []
    for number, (family, stream) in enumerate(zip(recipe.families, streams, strict=True), 1):
        allowance = _Allowance(max_fractures, used=sum(drawn.fractures for drawn in families))
        with about(f"family {number}"):
            families.append(_draw_family(recipe, family, np.random.PCG64(stream), allowance))
    network = _network_of(recipe, families)
    return _connecting_clusters(network, recipe) if recipe.connect else network


def total_area(network: Network) -> float:
    """The area of all outlines. It is found a span at a time, which needs little memory and is several times faster."""
    spans = (span_rows(network.offsets, span) for span in spans_of(network.offsets))
    areas = [outline_areas(network.vertices[entries], offsets) for offsets, entries in spans]
    return float(np.concatenate(areas).sum())


def _network_of(recipe: Recipe, families: list[_Drawn]) -> Network:
    drawn = _joined(families)
    properties = {}
    if recipe.families[0].transmissivity is not None:
        properties["transmissivity"] = drawn.transmissivity
    if len(families) > 1:
        properties[FAMILY] = np.repeat(np.arange(1.0, len(families) + 1), [family.fractures for family in families])
    properties["radius"] = drawn.radius
    properties["depth"] = drawn.depth
    names = {family.name: number for number, family in enumerate(recipe.families, 1) if family.name}
    ids = np.arange(1, drawn.fractures + 1)
    return Network(drawn.vertices, offsets_of(drawn.vertex_counts), ids, recipe.box, properties, families=names)


def _joined(parts: list[_Drawn]) -> _Drawn:
    return _Drawn._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _draw_family(recipe: Recipe, family: Family, bits: np.random.PCG64, allowance: _Allowance) -> _Drawn:
    """Draw batches of fractures until the family has its count, or the area nearest to its P32."""
    volume = float(np.prod(recipe.box[1] - recipe.box[0]))
    goal = family.count or (family.p32 or 0.0) * volume
    allowance.check_fractures(family.count or 0, family)
    report = progress.observer.get() or (lambda *_: None)

    parts: list[_Drawn] = []
    reached = 0.0  # the count or the area so far
    kept = 0  # the fractures so far that reach into the box
    draws = 0
    batch = _LEAST_BATCH
    while True:
        drawn = _draw_batch(recipe, family, _uniform_rows(bits, batch))
        totals = np.cumsum(np.append(reached, _shares_of_goal(drawn, family)))  # with 0, 1, 2... of the batch
        if totals[-1] >= goal:
            break
        parts.append(drawn)
        reached = float(totals[-1])
        kept += drawn.fractures
        draws += batch
        report("drawing fractures", int(99 * reached / goal), 100)

        divisor = max(reached, 1e-300)
        if kept >= _KEPT_BEFORE_FORECAST:
            allowance.check_fractures(max(kept, kept * goal / divisor / _FORECAST_MARGIN), family)
        needed_draws = draws * goal / divisor if kept else draws * (family.count or 1)
        allowance.check_draws(draws, kept, needed_draws)
        enough = 1.1 * (needed_draws - draws) + _LEAST_BATCH
        batch = int(min(2 * batch, _BATCH_VERTICES // len(family.outline), enough))

    fewest = 0 if kept else 1  # a family has at least one fracture
    nearest = fewest + int(np.abs(totals[fewest:] - goal).argmin())
    parts.append(drawn.first(nearest))
    allowance.check_fractures(kept + parts[-1].fractures, family)
    report("drawing fractures", 100, 100)
    return _joined(parts)


def _uniform_rows(bits: np.random.PCG64, rows: int) -> Floats:
    """Uniform numbers strictly between 0 and 1, with a row for each fracture.

    They are the top 52 of 64 raw bits, so the network depends on neither the batches nor NumPy's samplers.
    """
    return ((bits.random_raw((rows, _RANDOM_NUMBERS_EACH)) >> 12) + 0.5) / 2**52


def _shares_of_goal(drawn: _Drawn, family: Family) -> Floats:
    """What each fracture adds towards the family's goal: 1 to a count, or its area to a P32."""
    if family.count:
        return np.ones(drawn.fractures)
    return outline_areas(drawn.vertices, offsets_of(drawn.vertex_counts))


def _draw_batch(recipe: Recipe, family: Family, uniform: Floats) -> _Drawn:
    """One fracture from each row of uniform numbers, without those that miss the box."""
    low = recipe.box[0] - recipe.margin
    high = recipe.box[1] + recipe.margin
    centres = low + uniform[:, _CENTRE] * (high - low)
    diagonal = float(np.linalg.norm(recipe.box[1] - recipe.box[0]))
    size, transmissivity = _sizes_and_transmissivities(family, uniform, diagonal)

    normals = family.orientation.sample(uniform[:, _ANGLE_FROM_POLE], uniform[:, _TURN_ROUND_POLE])
    rake_up = 2 * np.pi * uniform[:, _RAKE, None] if family.rake_up is None else family.rake_up
    axes = raked_axes(normals, strikes_of_normals(normals), rake_up)
    vertices = centres[:, None] + size[:, None, None] * (family.outline @ axes)

    offsets = len(family.outline) * np.arange(len(size) + 1)
    planes = box_planes(recipe.box)
    vertices, offsets, kept = clip_outlines(vertices.reshape(-1, 3), offsets, planes, RESOLUTION * diagonal)
    return _Drawn(vertices, np.diff(offsets), transmissivity[kept], family.radius * size[kept], -centres[kept, 2])


def _sizes_and_transmissivities(family: Family, uniform: Floats, diagonal: float) -> tuple[Floats, Floats]:
    """The size and the transmissivity for each row of uniform numbers. Absurd ones are refused."""
    distribution = family.transmissivity
    with np.errstate(over="ignore", invalid="ignore"):
        size = family.size.sample(uniform[:, _SIZE])
        if distribution is None:
            transmissivity = np.ones(len(size))
        elif isinstance(distribution, Correlated):
            transmissivity = distribution.sample(uniform[:, _TRANSMISSIVITY], size)
        else:
            transmissivity = distribution.sample(uniform[:, _TRANSMISSIVITY])
    if not (size < 1e6 * diagonal).all():
        raise InputError(f"a size of {size.max():.3g} was drawn, a million times the box or more: give `size` a `max`")
    if not ((transmissivity > LARGEST_SETTING**-2) & (transmissivity < LARGEST_SETTING**2)).all():
        raise InputError("a transmissivity beyond 1e-50 to 1e50 was drawn: check its `sigma` and `exponent`")
    return size, transmissivity


def _connecting_clusters(network: Network, recipe: Recipe) -> Network:
    """The fractures of the clusters that have an edge on both faces of `recipe.connect`, numbered afresh."""
    from dfnagg.network.build import build_layout

    geometry = build_layout(network)
    layout = geometry.layout
    on_face = clusters_on_faces(layout, geometry.sheets.vertices, geometry.sheets.offsets, np.arange(layout.sheets))
    connecting = np.intersect1d(on_face[recipe.connect[0]], on_face[recipe.connect[1]])
    kept = np.unique(layout.sheet_fracture[np.isin(layout.clusters, connecting)])
    if len(kept) == 0:
        raise InputError(
            f"with seed {recipe.seed}, no cluster of the {len(network)} fractures joins {' to '.join(recipe.connect)}: "
            "use more or larger fractures, or another seed"
        )
    offsets, entries = take_rows(network.offsets, kept)
    return replace(
        network,
        vertices=network.vertices[entries],
        offsets=offsets,
        ids=network.ids[: len(kept)],
        properties={name: values[kept] for name, values in network.properties.items()},
    )
