"""Polygons in the files of VTK and meshio, written by those libraries themselves."""

import itertools

import meshio
import numpy as np
import pytest
from samples import VERTICES

from dfnagg.errors import InputError
from dfnagg.io.mesh_formats.polygons import parse_polygons
from dfnagg.io.mesh_formats.signatures import format_by_extension
from dfnagg.io.networks import read_network

SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0.0)])
TRIANGLES = np.array([(0, 1, 2), (0, 2, 3)], np.int32)


def vtk_polygons():
    """The sample network as polydata, after a line cell that shifts the cell arrays."""
    data_model = pytest.importorskip("vtkmodules.vtkCommonDataModel")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray

    surface, points = data_model.vtkPolyData(), vtkPoints()
    points.SetData(numpy_to_vtk(VERTICES, deep=True))
    surface.SetPoints(points)
    surface.Allocate()
    for kind, cell in ((3, [0, 6]), (9, [0, 1, 2, 3]), (5, [4, 5, 6])):
        surface.InsertNextCell(kind, len(cell), cell)
    for name, values in {
        "fracture": np.array([0, 12, 5], np.int16),
        "Aperture": np.array([0, 0.5, 0.25], "f4"),
    }.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        surface.GetCellData().AddArray(array)
    note = vtkStringArray()
    note.SetName("note")
    note.InsertNextValue("text")
    surface.GetFieldData().AddArray(note)
    return surface


@pytest.mark.parametrize("kind", ["UnstructuredGrid", "PolyData"])
def test_every_encoding_of_vtks_writer(tmp_path, kind):
    data = vtk_polygons()
    from vtkmodules import vtkIOXML
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if kind == "UnstructuredGrid":
        converter = vtkAppendFilter()
        converter.AddInputData(data)
        converter.Update()
        data = converter.GetOutput()
    modes = [("Ascii", 0), ("Binary", 0), ("Appended", 0), ("Appended", 1)]
    choices = modes, ["None", "ZLib", "LZMA"], ["UInt32", "UInt64"], ["LittleEndian", "BigEndian"]
    for (mode, encoded), compressor, header, order in itertools.product(*choices):
        writer = getattr(vtkIOXML, f"vtkXML{kind}Writer")()
        for setting in (
            f"DataModeTo{mode}",
            f"CompressorTypeTo{compressor}",
            f"HeaderTypeTo{header}",
            f"ByteOrderTo{order}",
        ):
            getattr(writer, f"Set{setting}")()
        writer.SetEncodeAppendedData(encoded)
        writer.SetBlockSize(64)
        writer.SetInputData(data)
        writer.SetFileName(str(tmp_path / "net"))
        assert writer.Write()
        network = read_network(tmp_path / "net")
        assert np.array_equal(network.vertices, VERTICES), (mode, encoded, compressor, header, order)
        assert network.ids.tolist() == [12, 5]
        assert network.properties["aperture"].tolist() == [0.5, 0.25]


def vtu(*pieces):
    body = "".join(
        f"""<Piece NumberOfPoints="4" NumberOfCells="1"><Points>
        <DataArray type="Float32" NumberOfComponents="3" format="ascii">0 0 {z} 1 0 {z} 0 1 {z} 1 1 {z}</DataArray>
        </Points><Cells><DataArray type="Int32" Name="connectivity" format="ascii">{cell}</DataArray>
        <DataArray type="Int32" Name="offsets" format="ascii">{len(cell.split())}</DataArray>
        <DataArray type="UInt8" Name="types" format="ascii">{kind}</DataArray></Cells></Piece>"""
        for z, (kind, cell) in enumerate(pieces)
    )
    return f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{body}</UnstructuredGrid></VTKFile>'.encode()


def test_all_pieces_are_read_and_pixels_run_round():
    polygons = parse_polygons(vtu((5, "0 1 2"), (8, "0 1 2 3")), "two.vtu")
    assert polygons.connectivity.tolist() == [0, 1, 2, 4, 5, 7, 6]
    assert polygons.points[:, 2].tolist() == [0] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (vtu((10, "0 1 2 3")), "VTK type 10"),
        (vtu((3, "0 1")), "no polygons"),
        (vtu((7, "0 1")), "polygon 1 has 2 points"),
        (vtu((5, "0 1 4"), (5, "0 1 2")), "points that it does not have"),
        (vtu((5, "0 1 2"))[:-30], "truncated"),
        (vtu((5, "0 1 2")).replace(b"1 0 0 0 1", b"nan 0 0 0 1"), "polygon 1 has a coordinate that is NaN"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]>' + vtu((5, "0 1 2")), "DOCTYPE"),
        (b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0", "not a gmsh file"),
        (b"ply\nformat ascii 1.0\nelement vertex 3\n", "not a ply file"),
        (b'VARIABLES = "X", "Y", "Z"\nZONE NODES = 4, ELEMENTS = 2,\n', "not a tecplot file"),
        (b"# vtk DataFile Version 5.1\nFIELD FieldData 1\ndfnagg_sheet 1 1 int\n", "converted to vtk format"),
        (b"some words", "not a mesh"),
    ],
)
def test_faults_raise_and_print_nothing(content, message, capfd):
    with pytest.raises(InputError, match=f"^bad: .*{message}"):
        parse_polygons(content, "bad")
    assert capfd.readouterr() == ("", "")


def test_a_bad_file_of_any_of_meshios_formats_gives_one_message(capfd):
    extensions = [extension for extension in meshio.extension_to_filetypes if format_by_extension(f"bad{extension}")]
    assert {".xml", ".msh", ".inp"} <= set(extensions)
    for extension in extensions:
        with pytest.raises(InputError, match=r"^bad\.\w+: [^\n]+\Z"):
            parse_polygons(b"some words\n", f"bad{extension}")
    assert capfd.readouterr() == ("", "")


def test_meshios_own_cause_is_passed_on():
    with pytest.raises(InputError, match=r"not a gmsh file \(.*9\.9.*\)"):
        parse_polygons(b"$MeshFormat\n9.9 0 8\n$EndMeshFormat\n", "bad")


def test_a_format_registered_with_meshio_is_read_and_cannot_exit(capfd):
    def read(path):
        with open(path) as stream:
            if stream.read() != "good":
                raise meshio.ReadError("not good")
        return meshio.Mesh(SQUARE, [("triangle", TRIANGLES)])

    meshio.register_format("further", [".further"], read, {})
    try:
        assert parse_polygons(b"good", "a.further").cells == 2
        with pytest.raises(InputError, match=r"^a\.further: it is damaged, cut short or not a further file$"):
            parse_polygons(b"bad", "a.further")
    finally:
        meshio.deregister_format("further")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("a.vtu", "a.vtk", "a.ply", "a.stl", "a.mesh", "a.off", "a.obj", "a.inp")),
        ("a.vtu", {"compression": None}),
        ("a.stl", {"binary": True}),
        ("a.msh", {"file_format": "gmsh22"}),
    ],
)
def test_what_meshio_writes(tmp_path, name, options):
    meshio.write(tmp_path / name, meshio.Mesh(SQUARE, [("triangle", TRIANGLES)]), **options)
    # Only Abaqus' format has no signature, and needs its extension.
    polygons = parse_polygons((tmp_path / name).read_bytes(), "A.INP" if name == "a.inp" else "standard input")
    assert np.array_equal(polygons.points[polygons.connectivity], SQUARE[TRIANGLES.ravel()])
    assert polygons.offsets.tolist() == [0, 3, 6]
