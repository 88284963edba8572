"""Files that are no networks, or are in formats that are not read: what each seems to be, and what to do."""

import re

from dfnagg.errors import InputError

_SURFACES = "export the surfaces as OBJ, STL or GOCAD .ts"
_LINES = "export the lines as GeoJSON, and give --extrude"
_FOLDER = "give the folder that holds it, or its polygons.dat"
_SIGNS = {
    rb"\A\x00\x00\x27\x0a": f"an ESRI shapefile; {_LINES}",
    rb"\ASQLite format 3": f"a GeoPackage or another database; {_LINES}",
    rb"\A(\x89HDF|CDF[\x01\x02])": "an HDF5 or netCDF file; save the surfaces as VTU",
    rb"\A(\x89PNG|\xff\xd8\xff|II\*\x00|MM\x00\*|%PDF)": f"a picture or a PDF; digitise the traces, then {_LINES}",
    rb"\AMATLAB \d|\A\x93NUMPY|\A\x80[\x02-\x05]": "data saved by MATLAB or Python; write the fractures as a CSV table",
    rb"\AAC10\d\d|\AAutoCAD Binary|(?m:^ *0\s+SECTION\s+2\s)": f"a CAD drawing; {_SURFACES}",
    rb"\AISO-10303": f"a STEP model; {_SURFACES}",
    rb"<(kml|svg|gml:)": f"a KML, GML or SVG drawing; {_LINES}",
    rb"(?m)^(domainSize|stopCondition) *:": "the input of dfnWorks' generator; run that, and give its output folder",
    rb"(?i)xRadius\s+yRadius|Radii List|\Anum_connections\s|Format: x y z": f"one of dfnWorks' lists; {_FOLDER}",
    rb"\ACELLS\s+\d+": "a PFLOTRAN grid (.uge), which has no polygons; give dfnWorks' folder or its full_mesh.inp",
    rb"\A([a-z]+\s+)?-[07] 0 0 .*\s+-[18] 0 0 ": "a dfnWorks property file; give it to --aperture or the like",
    rb"(?m)^ *(Point|Rectangle|Disk) *\(\w+\) *=": "a Gmsh script; mesh it with `gmsh -2`, and give the .msh file",
    rb"(?i)\b(LINESTRING|POLYGON) ?Z? ?\(": f"well-known text (WKT); {_LINES}",
    rb"(?m)^\[\[?(boundary|well|time|water)\]": "a problem file; give it to solve or run, after the mesh or network",
    rb"(?m)^\[\[?famil(y|ies)": "a recipe for a random network; give it to `dfnagg generate`",
}


def refuse_known(content: bytes) -> None:
    """Raise, if the content shows what it is. For a file that no reader has taken."""
    for sign, advice in _SIGNS.items():
        if re.search(sign, content[:20_000]):
            raise InputError(f"it seems to be {advice}") from None
