"""What a random network is made from, as a generator's file describes it. docs/generate.md lists the keys."""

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
    SizeDistribution,
    TransmissivityDistribution,
)
from dfnagg.geometry.shapes import (
    EQUAL_AREA_POLYGON,
    INSCRIBED_POLYGON,
    MAX_VERTICES,
    UNIT_SQUARE,
    radius_factor,
    unit_polygon,
)
from dfnagg.network.measures import FACES
from dfnagg.settings import Settings

_SHAPE_KEYS = ("shape", "vertices", "polygon", "aspect")
_RAKE_KEYS = ("rake", "rake_up", "rake_down")
_FAMILY_KEYS = (*_SHAPE_KEYS, *_RAKE_KEYS, "size", "orientation", "transmissivity", "count", "p32", "name")
#: The keys that mean nothing for each shape.
_UNFIT_KEYS = {"disk": ("aspect",), "ellipse": (), "rectangle": ("vertices", "polygon")}
_DEFAULT_VERTICES = 16

#: The distributions that each quantity may have, and the keys of each.
_SIZE_KEYS = {
    "power-law": ("exponent", "min", "max"),
    "log-normal": ("median", "sigma", "min", "max"),
    "exponential": ("mean", "min", "max"),
    "constant": ("value",),
}
_TRANSMISSIVITY_KEYS = {
    "log-normal": ("median", "sigma", "min", "max"),
    "correlated": ("factor", "exponent", "sigma"),
    "constant": ("value",),
}
_ORIENTATION_KEYS = {
    "uniform": (),
    "fisher": ("pole", "dip", "dip_direction", "kappa"),
    "constant": ("pole", "dip", "dip_direction"),
}
_UNIFORM_ORIENTATION = Fisher((0.0, 0.0, 1.0), kappa=0.0)
#: A log-normal distribution cannot be truncated to a range that is more deviations than this from its median.
_MOST_DEVIATIONS = 30


@dataclass(frozen=True, eq=False)
class Family:
    """Fractures of one shape that are drawn from the same distributions."""

    #: The outline of a fracture of size 1, with its long axis first; shape (vertices, 2).
    outline: Floats
    #: The radius of the disc with the area of the exact shape at size 1.
    radius: float
    #: The long axis' angle in radians from `strikes_of_normals`, up the dip; None for a random one.
    rake_up: float | None
    size: SizeDistribution
    orientation: Fisher
    transmissivity: TransmissivityDistribution | None
    #: The number of fractures that reach into the box; None if `p32` is given.
    count: int | None
    #: The fractures' area in the box over its volume; None if `count` is given.
    p32: float | None
    name: str | None


@dataclass(frozen=True, eq=False)
class Recipe:
    """The whole of a generator's file, checked."""

    #: The lowest and the highest corner; shape (2, 3).
    box: Floats
    #: Centres are uniform in the box grown by this much on every side.
    margin: float
    seed: int
    #: Two of FACES, when only what joins them is kept; otherwise empty.
    connect: tuple[str, ...]
    families: tuple[Family, ...]


def parse_recipe(config: Mapping[str, Any]) -> Recipe:
    """The recipe that a dictionary with the keys of a generator's file gives."""
    top = Settings(config)
    top.allow("box", "margin", "seed", "connect", "family")
    box = np.reshape(top.numbers("box", ("X0", "Y0", "Z0", "X1", "Y1", "Z1")), (2, 3))
    if not (box[1] - box[0] > 1e-25).all():
        top.fail("`box` is [X0, Y0, Z0, X1, Y1, Z1], and needs X0 < X1, Y0 < Y1 and Z0 < Z1")
    families = _families(top)
    return Recipe(box, top.number("margin", 0.0, least=0), top.integer("seed", 0), _faces_to_connect(top), families)


def _faces_to_connect(top: Settings) -> tuple[str, ...]:
    faces = top.get("connect", [])
    if faces in ("x", "y", "z"):
        return f"{faces}min", f"{faces}max"
    are_faces = isinstance(faces, list | tuple) and all(face in FACES for face in faces)
    if not are_faces or len(faces) not in (0, 2) or len(set(faces)) < len(faces):
        top.fail(f'`connect` must be "x", "y", "z" or a list of two of {", ".join(FACES)}')
    return tuple(faces)


def _families(top: Settings) -> tuple[Family, ...]:
    tables = top.tables("family")
    if not tables:
        top.fail("there must be at least one [[family]]")
    families = tuple(_family(Settings(table, f"family {number}")) for number, table in enumerate(tables, 1))
    lacking = [number for number, family in enumerate(families, 1) if family.transmissivity is None]
    if 0 < len(lacking) < len(families):
        top.fail(f"family {lacking[0]}: `transmissivity` is missing; give it for every family or for none")
    names = [family.name for family in families if family.name]
    for name in names:
        if names.count(name) > 1:
            top.fail(f"two families have the `name` {name!r}")
    return families


def _family(table: Settings) -> Family:
    table.allow(*_FAMILY_KEYS)
    if ("count" in table) == ("p32" in table):
        table.fail("give either `count` or `p32`")
    name = _name(table)
    outline, radius = _outline_and_radius(table)
    size = _size(_distribution_table(table, "size"))
    orientation = _UNIFORM_ORIENTATION
    if "orientation" in table:
        orientation = _orientation(_distribution_table(table, "orientation"))
    transmissivity = None
    if "transmissivity" in table:
        transmissivity = _transmissivity(_distribution_table(table, "transmissivity"))
    return Family(
        outline=outline,
        radius=radius,
        rake_up=_rake_up(table, orientation),
        size=size,
        orientation=orientation,
        transmissivity=transmissivity,
        count=table.integer("count", least=1) if "count" in table else None,
        p32=table.positive("p32") if "p32" in table else None,
        name=name,
    )


def _name(table: Settings) -> str | None:
    name = table.table.get("name")
    if name is None:
        return None
    if not (isinstance(name, str) and name.isprintable() and any(map(str.isalpha, name))):
        table.fail('`name` must be a word or a few, such as "joints"')
    return name.strip()


def _outline_and_radius(table: Settings) -> tuple[Floats, float]:
    """The fields `outline` and `radius` of a family."""
    shape = table.choice("shape", list(_UNFIT_KEYS), "disk")
    for key in _UNFIT_KEYS[shape]:
        if key in table:
            table.fail(f"a {shape} has no `{key}`; see `shape`")
    default_aspect = None if shape == "ellipse" else 1.0
    short_axis = 1.0 / table.number("aspect", default_aspect, least=1, most=1000)
    semi_axes = np.array([1.0, short_axis])
    if shape == "rectangle":
        corners = np.roll(UNIT_SQUARE, 1, axis=0)  # generated rectangles start at (1, -1)
        return corners * semi_axes, math.sqrt(4 * short_axis / math.pi)
    vertices = table.integer("vertices", _DEFAULT_VERTICES, least=3, most=MAX_VERTICES)
    polygon = table.choice("polygon", (INSCRIBED_POLYGON, EQUAL_AREA_POLYGON), INSCRIBED_POLYGON)
    return unit_polygon(vertices) * (semi_axes * radius_factor(polygon, vertices)), math.sqrt(short_axis)


def _rake_up(table: Settings, orientation: Fisher) -> float | None:
    """The field `rake_up` of a family, from whichever of the three keys it has."""
    given = [key for key in _RAKE_KEYS if key in table]
    if not given:
        return None
    if len(given) > 1:
        table.fail("give only one of `rake_up`, `rake_down` and `rake`")
    angle = math.radians(table.number(given[0]))
    if given[0] == "rake":
        return angle
    if given[0] == "rake_down":
        angle = -angle
    # These two keys count from the right-hand strike. With a downward pole, `strikes_of_normals` is its other end.
    return -angle if orientation.pole[2] < 0 else angle


def _distribution_table(family: Settings, key: str) -> Settings:
    """The table of a distribution. A lone word stands for a distribution's name, and a lone number for a constant."""
    value = family.get(key)
    if isinstance(value, str):
        value = {"distribution": value}
    elif isinstance(value, int | float):
        value = {"distribution": "constant", "value": value}
    return Settings(value, f"{family.place}, {key}")


def _distribution_name(table: Settings, keys_of: Mapping[str, tuple[str, ...]]) -> str:
    """The name of the table's distribution. Keys that do not belong to that distribution are refused."""
    if "distribution" not in table:  # it may be misspelt, which is better told than that it is missing
        table.allow("distribution", *(key for keys in keys_of.values() for key in keys))
    name = table.choice("distribution", list(keys_of))
    table.allow("distribution", *keys_of[name])
    return name


def _size(table: Settings) -> SizeDistribution:
    match _distribution_name(table, _SIZE_KEYS):
        case "power-law":
            return PowerLaw(table.positive("exponent"), *_min_and_max(table, needs_min=True))
        case "exponential":
            return Exponential(table.positive("mean"), *_min_and_max(table))
        case "log-normal":
            return _log_normal(table)
        case _:
            return Constant(table.positive("value"))


def _transmissivity(table: Settings) -> TransmissivityDistribution:
    match _distribution_name(table, _TRANSMISSIVITY_KEYS):
        case "correlated":
            return Correlated(table.positive("factor"), table.number("exponent"), table.number("sigma", 0.0, least=0))
        case "log-normal":
            return _log_normal(table)
        case _:
            return Constant(table.positive("value"))


def _min_and_max(table: Settings, needs_min: bool = False) -> tuple[float, float]:
    low = table.positive("min") if needs_min else table.number("min", 0.0, least=0)
    high = table.positive("max", math.inf)
    if low >= high:
        table.fail(f"`min` ({low:g}) must be less than `max` ({high:g})")
    return low, high


def _log_normal(table: Settings) -> LogNormal:
    median = table.positive("median")
    sigma = table.positive("sigma")
    low, high = _min_and_max(table)
    distance_of_range = math.log(max(low / median, median / high, 1.0))
    if distance_of_range > _MOST_DEVIATIONS * sigma:
        table.fail("`min` to `max` is so far from `median` that no value falls there")
    return LogNormal(median, sigma, low, high)


def _orientation(table: Settings) -> Fisher:
    if isinstance(table.table.get("value"), int | float):
        table.fail('expected "uniform", or a table such as { distribution = "fisher", pole = [0, 0, 1], kappa = 20 }')
    name = _distribution_name(table, _ORIENTATION_KEYS)
    if name == "uniform":
        return _UNIFORM_ORIENTATION
    return Fisher(_unit_pole(table), table.positive("kappa") if name == "fisher" else math.inf)


def _unit_pole(table: Settings) -> tuple[float, float, float]:
    if ("pole" in table) == ("dip" in table or "dip_direction" in table):
        table.fail("give either `pole`, or `dip` and `dip_direction`")
    if "pole" in table:
        x, y, z = table.numbers("pole", ("x", "y", "z"))
    else:
        # This is `dip_normals` with the sines of `math`. NumPy's may differ in the last bit, and so change a network.
        dip = math.radians(table.number("dip", least=0, most=90))
        direction = math.radians(table.number("dip_direction"))
        x = math.sin(dip) * math.sin(direction)
        y = math.sin(dip) * math.cos(direction)
        z = math.cos(dip)
    length = math.hypot(x, y, z)
    if length < 1e-100:
        table.fail("`pole` must not be zero")
    return x / length, y / length, z / length
