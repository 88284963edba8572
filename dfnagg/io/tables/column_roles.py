"""The geometric roles of columns: what a heading such as `Easting` or `DipDir` stands for."""

import re

from dfnagg.io.tables.units import Heading

#: Words that may stand before or after an axis, as in centre_x.
_POINT = (
    r"(?:cent(?:er|re|roid)|c|mid(?:point)?|pt|point|vertex|coord(?:inate)?|pos(?:ition)?|loc(?:ation)?|origin|utm)?"
)
_POLE = r"(?:pole|normal)?"

#: Each role, and its spellings as a pattern for `Heading.key` without a leading "fracture". The first match wins.
_SPELLINGS = {
    "id": r"[fo]?id|(object|trace|line|fault|joint|polygon)(id|no|number)|no|number|name|label|",  # or just "fracture"
    # Positions
    "x": rf"{_POINT}(?:x|east(?:ing)?){_POINT}",
    "y": rf"{_POINT}(?:y|north(?:ing)?){_POINT}",
    "z": rf"{_POINT}(?:z|elev(?:ation)?|altitude|rl){_POINT}",
    "depth": rf"{_POINT}(depth|tvd)",
    # Orientations
    "dip": r"(true)?dip(angle|amount)?",
    "dip direction": r"dipdir(ection|n)?(angle)?|dipaz(i|im|imuth)?|ddir|dd",
    "azimuth": r"az(i|im|imuth)?",
    "strike": r"strike(angle|direction|azimuth|rhr)?",
    "trend": rf"{_POLE}trend{_POLE}",
    "plunge": rf"{_POLE}plunge{_POLE}",
    "nx": r"(n|norm|normal|pole)x|xnormal",
    "ny": r"(n|norm|normal|pole)y|ynormal",
    "nz": r"(n|norm|normal|pole)z|znormal",
    # Sizes and shapes
    "radius": r"(equivalent|equiv|eq|dis[ck])?(radius|radii)|r|rad",
    "diameter": r"(equivalent|dis[ck])?diam(eter)?",
    "area": r"(surface)?area",
    "semi-major": r"semimajor(axis)?|major(radius|semiaxis)|(radius|r|semiaxis)(1|a|x|major|max)|a",
    "semi-minor": r"semiminor(axis)?|minor(radius|semiaxis)|(radius|r|semiaxis)(2|b|y|minor|min)|b",
    "major axis": r"(major|long)(axis)?",
    "minor axis": r"(minor|short)(axis)?",
    "length": r"(strike)?length|len",
    "height": r"height|diplength",
    "width": r"width",
    "aspect ratio": r"aspect(ratio)?|elongation",
    "shape": r"shape",
    # Turns within the plane
    "rake": r"rake|pitch|rotation(angle)?",
    "rake down": r"rakedown",
    "rake up": r"rakeup",
    "major-axis angle": r"majoraxisangle",
}

_VERTEX_LABEL = r"(?:p|v|pt|point|vertex|corner|node)?(\d{1,4}|n|start|begin|from|end|to)"
#: A coordinate of one vertex among several, with the label first, as in P2_X, or last, as in x2.
_VERTEX_COORDINATE = re.compile(rf"{_VERTEX_LABEL}([xyz])|([xyz]){_VERTEX_LABEL}")
_NUMBER_OF_LABEL = {"start": "0", "begin": "0", "from": "0", "end": "1", "to": "1", "n": "9999"}


def role_of(heading: Heading) -> str | None:
    """The role of a column, if it has one. The role of a vertex's coordinate is its axis and number.

    >>> [role_of(Heading.of(text)) for text in ("Fracture Easting [m]", "P2_Z", "colour")]
    ['x', 'z2', None]
    """
    if not heading.key:
        return None
    key = re.sub(r"^frac(ture)?", "", heading.key)
    vertex = _VERTEX_COORDINATE.fullmatch(key)
    if vertex and key not in ("nx", "ny", "nz"):
        axis = vertex[2] or vertex[3]
        label = vertex[1] or vertex[4]
        return f"{axis}{int(_NUMBER_OF_LABEL.get(label, label))}"
    for role, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, key):
            return role
    return None


def is_coordinate(role: str | None) -> bool:
    """Whether a role is x, y or z, of a point or of a numbered vertex."""
    return bool(re.fullmatch(r"[xyz]\d*", role or ""))


def is_vertex_heading(heading: Heading) -> bool:
    """Whether a heading is spelt as a coordinate of a numbered vertex."""
    return bool(_VERTEX_COORDINATE.fullmatch(heading.key))
