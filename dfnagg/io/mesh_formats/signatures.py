"""Tells the format of a mesh file by its first bytes or by its extension. Formats go by meshio's names for them.

OFF, OBJ, GOCAD and AVS are not told here: `polygons.from_lines` finds those in the decoded text.
"""

import os
import re

#: Words near the top of a file, and the format that each shows.
_SIGNATURES = {b"# vtk DataFile": "vtk", b"$MeshFormat": "gmsh", b"MeshVersionFormatted": "medit"}
#: The extensions of text formats that we read ourselves. They are ruled out without the cost of importing meshio.
_OWN_EXTENSIONS = ("", ".csv", ".dat", ".fab", ".obj", ".off", ".txt")
#: SVG is only written, TetGen needs side files, and the WKT reader's pattern never finishes on a damaged file.
_UNSUPPORTED = ("svg", "tetgen", "wkt")

#: Binary STL has a title of 80 bytes, a count of triangles in 4, and then 50 bytes for each triangle.
_STL_TITLE_BYTES = 80
_STL_HEADER_BYTES = 84
_STL_TRIANGLE_BYTES = 50


def format_by_content(content: bytes) -> str | None:
    """The format that a file's first bytes show, if any. All of VTK's XML formats count as "vtu"."""
    head = content[:2000]
    ascii_head = head.replace(b"\0", b"")  # ASCII, even if the file was saved as UTF-16 or UTF-32
    if b"<VTKFile" in ascii_head:
        return "vtu"
    if re.search(rb"(?mi)^ *VARIABLES *=", head) and re.search(rb"(?mi)^ *ZONE\b", head):
        return "tecplot"
    if head.startswith((b"ply\n", b"ply\r")):
        return "ply"
    is_ascii_stl = head.lstrip().startswith(b"solid") and b"facet" in head
    if is_ascii_stl or _is_binary_stl(content):
        return "stl"
    return next((file_format for signature, file_format in _SIGNATURES.items() if signature in ascii_head), None)


def _is_binary_stl(content: bytes) -> bool:
    """Whether the file is just as long as its count of triangles says. The format has no other signature."""
    triangles = int.from_bytes(content[_STL_TITLE_BYTES:_STL_HEADER_BYTES], "little")
    return triangles > 0 and len(content) == _STL_HEADER_BYTES + _STL_TRIANGLE_BYTES * triangles


def format_by_extension(name: str) -> str | None:
    """The format in which meshio would read a file of this name, if any. It serves formats that have no signature."""
    extension = os.path.splitext(name)[1].lower()
    if extension in _OWN_EXTENSIONS:
        return None
    from meshio import extension_to_filetypes

    formats = extension_to_filetypes.get(extension, [])
    return next((str(file_format) for file_format in formats if file_format not in _UNSUPPORTED), None)
