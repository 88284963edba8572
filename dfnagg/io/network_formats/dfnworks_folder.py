"""The output folder of dfnWorks: where its files are, and the box and properties that they give.

    polygons.dat       the fractures' outlines
    full_mesh.inp      their mesh, in AVS format
    params.txt         seven numbers, of which the last three are the size of the domain
    radii_Final.dat    a row `xRadius yRadius family` for each fracture
    aperture.dat       with perm.dat and transmissivity.dat: a value for each fracture

Any of them may be missing, or be in the subfolder `dfnGen_output`.
"""

import logging
import os

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike
from dfnagg.io.problems.property_file import DFNWORKS_FILES, read_property
from dfnagg.io.text.decoding import read_text
from dfnagg.io.text.lines import parse_rows
from dfnagg.network.attributes import FAMILY

log = logging.getLogger("dfnagg")

POLYGONS = "polygons.dat"
MESH = "full_mesh.inp"
_RADII = "radii_Final.dat"
_SUBFOLDER = "dfnGen_output"


def find_file(folder: PathLike, *names: str) -> str | None:
    """The path of the first of these files that exists. `folder` may be the output folder or its `dfnGen_output`."""
    is_subfolder = os.path.basename(os.path.abspath(folder)) == _SUBFOLDER
    places = [os.fspath(folder), os.path.join(folder, os.pardir if is_subfolder else _SUBFOLDER)]
    paths = (os.path.join(place, name) for name in names for place in places)
    return next((path for path in paths if os.path.isfile(path)), None)


def geometry_file(folder: PathLike, *names: str) -> str:
    """The path of the first of these files that exists. If none does, the folder is refused."""
    if path := find_file(folder, *names):
        return path
    if path := find_file(folder, "solve.vtu"):  # the output of `dfnagg run`
        raise InputError(f"{folder}: it is a folder: name one of its files, such as {path}")
    raise InputError(f"{folder}: it is a folder, but no output of dfnWorks: it has no {' or '.join(names)}")


def folder_box(folder: PathLike) -> Floats | None:
    """The domain's low and high corner, shape (2, 3), from `params.txt`. dfnWorks centres it on the origin."""
    path = find_file(folder, "params.txt")
    if path is None:
        log.warning("%s has no params.txt, so the box is the fractures' own unless --box gives another", folder)
        return None
    values = parse_rows(read_text(path), path).values
    if len(values) != 7 or values[4:].min() <= 0:
        raise InputError(f"{path}: expected seven numbers, the last three being the size of the domain")
    return np.outer([-0.5, 0.5], values[4:])


def folder_properties(folder: PathLike, ids: Ints) -> dict[str, Floats]:
    """The apertures, permeabilities, radii and families of the fractures with these ids, as far as the folder has them.

    Transmissivities are read only if there are no apertures, since those are the more reliable.
    """
    candidates = {kind: find_file(folder, name) for kind, name in DFNWORKS_FILES.items()}
    paths = {kind: path for kind, path in candidates.items() if path is not None}
    given = {kind: read_property(path, kind).on(ids) for kind, path in paths.items() if kind != "transmissivity"}
    if "transmissivity" in paths and "aperture" in paths:
        log.info("%s: transmissivity comes from aperture.dat, and transmissivity.dat is not read", folder)
    elif "transmissivity" in paths:
        given["transmissivity"] = read_property(paths["transmissivity"]).on(ids)
    elif "aperture" not in paths:
        log.warning("%s has no aperture.dat, which dfnWorks writes on `DFN.dump_hydraulic_values()`", folder)
    return given | _radii_and_families(folder, ids)


def _radii_and_families(folder: PathLike, ids: Ints) -> dict[str, Floats]:
    """Each fracture's family, and the geometric mean of its two radii before clipping; NaN for a user's polygon."""
    path = find_file(folder, _RADII)
    if path is None:
        return {}
    try:
        rows = parse_rows(read_text(path), path)
        if (np.diff(rows.offsets) != 3).any() or not np.array_equal(ids, np.arange(1, len(rows.lines) + 1)):
            raise InputError(f"{path}: expected two radii and a family for each of the {len(ids):,} fractures")
    except InputError as error:
        log.warning("%s; so it is not used", error)
        return {}
    table = rows.values.reshape(-1, 3)
    radii = np.where(table[:, :2] > 0, table[:, :2], np.nan)
    return {"radius": np.sqrt(radii).prod(axis=1), FAMILY: table[:, 2].copy()}
