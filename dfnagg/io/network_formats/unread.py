"""Advice for files that no reader takes: what each seems to be, and what to do with it."""

import re

from dfnagg.errors import InputError

_AS_SURFACES = "export the surfaces as OBJ, STL or GOCAD .ts"
_AS_LINES = "export the lines as GeoJSON, and give --extrude"
_GIVE_FOLDER = "give the folder that holds it, or its polygons.dat"
#: A pattern to look for near the top of a file, and the end of the message "it seems to be ...". The first match wins.
_ADVICE = {
    rb"\A\x00\x00\x27\x0a": f"an ESRI shapefile; {_AS_LINES}",
    rb"\ASQLite format 3": f"a GeoPackage or another database; {_AS_LINES}",
    rb"\A(\x89HDF|CDF[\x01\x02])": "an HDF5 or netCDF file; save the surfaces as VTU",
    rb"\A(\x89PNG|\xff\xd8\xff|II\*\x00|MM\x00\*|%PDF)": f"a picture or a PDF; digitise the traces, then {_AS_LINES}",
    rb"\AMATLAB \d|\A\x93NUMPY|\A\x80[\x02-\x05]": "data saved by MATLAB or Python; write the fractures as a CSV table",
    rb"\AAC10\d\d|\AAutoCAD Binary|(?m:^ *0\s+SECTION\s+2\s)": f"a CAD drawing; {_AS_SURFACES}",
    rb"\AISO-10303": f"a STEP model; {_AS_SURFACES}",
    rb"<(kml|svg|gml:)": f"a KML, GML or SVG drawing; {_AS_LINES}",
    rb"(?m)^(domainSize|stopCondition) *:": "the input of dfnWorks' generator; run that, and give its output folder",
    rb"(?i)xRadius\s+yRadius|Radii List|\Anum_connections\s|Format: x y z": f"one of dfnWorks' lists; {_GIVE_FOLDER}",
    rb"\ACELLS\s+\d+": "a PFLOTRAN grid (.uge), which has no polygons; give dfnWorks' folder or its full_mesh.inp",
    rb"\A([a-z]+\s+)?-[07] 0 0 .*\s+-[18] 0 0 ": "a dfnWorks property file; give it to --aperture or the like",
    rb"(?m)^ *(Point|Rectangle|Disk) *\(\w+\) *=": "a Gmsh script; mesh it with `gmsh -2`, and give the .msh file",
    rb"(?i)\b(LINESTRING|POLYGON) ?Z? ?\(": f"well-known text (WKT); {_AS_LINES}",
    rb"(?m)^\[\[?(boundary|well|time|water)\]": "a problem file; give it to solve or run, after the mesh or network",
    rb"(?m)^\[\[?famil(y|ies)": "a recipe for a random network; give it to `dfnagg generate`",
}


def refuse_known(content: bytes) -> None:
    """Raise an InputError with advice if a file that no reader has taken is of a kind that we know."""
    for pattern, advice in _ADVICE.items():
        if re.search(pattern, content[:20_000]):
            raise InputError(f"it seems to be {advice}") from None
