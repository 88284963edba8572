"""What a random network is made from, as a configuration describes it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.generation.distributions import (
    Constant,
    Correlated,
    Exponential,
    Fisher,
    LogNormal,
    PowerLaw,
    Size,
    Transmissivity,
)
from dfnagg.generation.settings import Settings
from dfnagg.network.measures import FACES

MAX_VERTICES = 1000


@dataclass(frozen=True, eq=False)
class Family:
    #: The outline of a fracture of size 1, with its long axis first; shape (vertices, 2).
    outline: Floats
    #: The long axis' angle from the strike in radians, or None for a random one.
    rake: float | None
    size: Size
    orientation: Fisher
    transmissivity: Transmissivity | None
    #: One of the two is given: the fractures that reach into the box, or their area in it over its volume.
    count: int | None
    p32: float | None
    name: str | None
    #: The radius of the disc with the area of its shape at size 1.
    radius: float


@dataclass(frozen=True, eq=False)
class Recipe:
    box: Floats
    #: Centres are uniform in the box grown by this much on every side.
    margin: float
    seed: int
    #: Two of FACES, when only what joins them is kept.
    connect: tuple[str, ...]
    families: tuple[Family, ...]


def parse_recipe(config: Mapping[str, Any]) -> Recipe:
    top = Settings(config)
    top.allow("box", "margin", "seed", "connect", "family")
    box = np.reshape(top.numbers("box", "X0, Y0, Z0, X1, Y1, Z1"), (2, 3))
    if not (box[1] - box[0] > 1e-25).all():
        top.fail("`box` is [X0, Y0, Z0, X1, Y1, Z1], and needs X0 < X1, Y0 < Y1 and Z0 < Z1")
    tables = top.get("family", [])
    tables = tables if isinstance(tables, list | tuple) else [tables]
    if not tables:
        top.fail("there must be at least one [[family]]")
    families = tuple(_family(Settings(table, f"family {number}")) for number, table in enumerate(tables, 1))
    lacking = [family.transmissivity is None for family in families]
    if any(lacking) and not all(lacking):
        top.fail(f"family {lacking.index(True) + 1}: `transmissivity` is missing; give it for every family or for none")
    names = [family.name for family in families if family.name]
    for name in names:
        if names.count(name) > 1:
            top.fail(f"two families have the `name` {name!r}")
    return Recipe(box, top.number("margin", 0.0, least=0), top.integer("seed", 0), _faces(top), families)


def _faces(top: Settings) -> tuple[str, ...]:
    faces = top.get("connect", [])
    if faces in ("x", "y", "z"):
        return f"{faces}min", f"{faces}max"
    is_list = isinstance(faces, list | tuple) and len(faces) in (0, 2) and all(face in FACES for face in faces)
    if not is_list or len(set(faces)) < len(faces):
        top.fail(f'`connect` must be "x", "y", "z" or a list of two of {", ".join(FACES)}')
    return tuple(faces)


def _family(table: Settings) -> Family:
    table.allow("shape", "vertices", "aspect", "rake", "size", "orientation", "transmissivity", "count", "p32", "name")
    if ("count" in table) == ("p32" in table):
        table.fail("give either `count` or `p32`")
    name = table.table.get("name")
    if name is not None and not (isinstance(name, str) and name.isprintable() and any(map(str.isalpha, name))):
        table.fail('`name` must be a word or a few, such as "joints"')
    outline, radius = _shape(table)
    return Family(
        outline,
        math.radians(table.number("rake")) if "rake" in table else None,
        _size(table.inner("size")),
        _orientation(table.inner("orientation")) if "orientation" in table else Fisher((0.0, 0.0, 1.0), 0.0),
        _transmissivity(table.inner("transmissivity")) if "transmissivity" in table else None,
        table.integer("count", least=1) if "count" in table else None,
        table.positive("p32") if "p32" in table else None,
        name and name.strip(),
        radius,
    )


def _shape(table: Settings) -> tuple[Floats, float]:
    """Its outline and its radius."""
    shape = table.choice("shape", ("disk", "ellipse", "rectangle"), "disk")
    for key, unfit in (("aspect", "disk"), ("vertices", "rectangle")):
        if key in table and shape == unfit:
            table.fail(f"a {shape} has no `{key}`; see `shape`")
    breadth = 1.0 / table.number("aspect", None if shape == "ellipse" else 1.0, least=1, most=1000)
    if shape == "rectangle":
        corners = np.array([(1.0, -1.0), (1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0)])
        return np.column_stack([corners[:, 0], breadth * corners[:, 1]]), math.sqrt(4 * breadth / math.pi)
    phase = np.linspace(0, 2 * np.pi, table.integer("vertices", 16, 3, MAX_VERTICES), endpoint=False)
    return np.column_stack([np.cos(phase), breadth * np.sin(phase)]), math.sqrt(breadth)


def _kind(table: Settings, keys: Mapping[str, tuple[str, ...]]) -> str:
    """The table's distribution, whose keys are the only others allowed."""
    if "distribution" not in table:
        table.allow("distribution", *(key for own in keys.values() for key in own))
    kind = table.choice("distribution", list(keys))
    table.allow("distribution", *keys[kind])
    return kind


def _bounds(table: Settings, needs_min: bool = False) -> tuple[float, float]:
    low = table.positive("min") if needs_min else table.number("min", 0.0, least=0)
    high = table.positive("max", math.inf)
    if low >= high:
        table.fail(f"`min` ({low:g}) must be less than `max` ({high:g})")
    return low, high


def _log_normal(table: Settings) -> LogNormal:
    median, sigma, (low, high) = table.positive("median"), table.positive("sigma"), _bounds(table)
    if math.log(max(low / median, median / high, 1.0)) > 30 * sigma:
        table.fail("`min` to `max` is so far from `median` that no value falls there")
    return LogNormal(median, sigma, low, high)


def _size(table: Settings) -> Size:
    keys = {"power-law": ("exponent",), "log-normal": ("median", "sigma"), "exponential": ("mean",)}
    kind = _kind(table, {**{name: (*own, "min", "max") for name, own in keys.items()}, "constant": ("value",)})
    if kind == "power-law":
        return PowerLaw(table.positive("exponent"), *_bounds(table, needs_min=True))
    if kind == "exponential":
        return Exponential(table.positive("mean"), *_bounds(table))
    return _log_normal(table) if kind == "log-normal" else Constant(table.positive("value"))


def _transmissivity(table: Settings) -> Transmissivity:
    keys = {"log-normal": ("median", "sigma", "min", "max"), "correlated": ("factor", "exponent", "sigma")}
    kind = _kind(table, {**keys, "constant": ("value",)})
    if kind == "correlated":
        return Correlated(table.positive("factor"), table.number("exponent"), table.number("sigma", 0.0, least=0))
    return _log_normal(table) if kind == "log-normal" else Constant(table.positive("value"))


def _orientation(table: Settings) -> Fisher:
    direction = ("pole", "dip", "dip_direction")
    if isinstance(table.table.get("value"), int | float):
        table.fail('expected "uniform", or a table such as { distribution = "fisher", pole = [0, 0, 1], kappa = 20 }')
    kind = _kind(table, {"uniform": (), "fisher": (*direction, "kappa"), "constant": direction})
    if kind == "uniform":
        return Fisher((0.0, 0.0, 1.0), 0.0)
    if ("pole" in table) == ("dip" in table or "dip_direction" in table):
        table.fail("give either `pole`, or `dip` and `dip_direction`")
    if "pole" in table:
        x, y, z = table.numbers("pole", "x, y, z")
    else:  # x is east, y north and z up; the upward normal leans the way that the plane dips
        dip, azimuth = math.radians(table.number("dip", least=0, most=90)), math.radians(table.number("dip_direction"))
        x, y, z = math.sin(dip) * math.sin(azimuth), math.sin(dip) * math.cos(azimuth), math.cos(dip)
    length = math.hypot(x, y, z)
    if length < 1e-100:
        table.fail("`pole` must not be zero")
    return Fisher((x / length, y / length, z / length), table.positive("kappa") if kind == "fisher" else math.inf)
