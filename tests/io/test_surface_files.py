"""Fractures in many pieces, FracMan's files as they are published, and the folders and property files of dfnWorks."""

import re

import meshio
import numpy as np
import pytest
from flows import ALONG_X, conformed
from samples import AVS, DFNWORKS, FRACMAN, GOCAD, SURFACES, TESSELLATED, VERTICES
from shapes import arch, write_cells
from support import reference
from test_network_files import SAVED
from test_polygon_files import vtk_polygons

from dfnagg import (
    InputError,
    Problem,
    find_faults,
    read_mesh,
    read_network,
    read_property,
    solve,
    summarise,
    write_network,
)
from dfnagg.io.meshes import read_any
from dfnagg.io.networks import parse_network
from dfnagg.network.measures import outline_areas


def parsed(text):
    return parse_network(text.encode(), "net")


@pytest.mark.parametrize("saved", ["clean", "bom", "utf-16", "old mac", "blank lines", "no last newline"])
@pytest.mark.parametrize("kind", SURFACES)
def test_flat_pieces_become_one_outline(kind, saved):
    network = parse_network(SAVED[saved](SURFACES[kind]), "net")
    assert network.ids.tolist() == [1, 2] and network.offsets.tolist() == [0, 4, 7]
    assert np.array_equal(np.unique(network.vertices, axis=0), np.unique(VERTICES, axis=0))
    assert outline_areas(network.vertices, network.offsets) == pytest.approx([2.25, 1e-3])
    if kind not in ("gocad", "long"):
        assert network.properties["aperture"].tolist() == [1e-4, 2e-4]


def test_gocad_states_its_unit_and_whether_z_is_depth():
    network = parsed(GOCAD.replace("TFACE", 'AXIS_UNIT "km" "km" "ft"\nZPOSITIVE Depth\nTFACE'))
    assert np.unique(network.vertices, axis=0) == pytest.approx(np.unique(VERTICES * [1e3, 1e3, -0.3048], axis=0))


@pytest.mark.parametrize(
    "text, message",
    [
        (GOCAD[:-4], "line 14: .*cut short"),
        (GOCAD.replace("1 8 7", "1 8 9"), "line 12: nothing has the number 9"),
        (GOCAD.replace("TSurf", "PLine"), "line 1: .*export a TSurf"),
        (AVS.replace("tri 5 6 9", "tet 5 6 9 1"), "line 12: expected a cell"),
        (AVS.replace("7 4", "7 4000000000000"), "line 1: .*cut short"),
        (AVS[:-6], "line 22: .*cut short"),
        (FRACMAN.replace("Format = Ascii", "Length_Unit = furlong"), "the unit of 'Length_Unit"),
    ],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=f"^net.*{message}"):
        parsed(text)


@pytest.mark.parametrize(
    "text, properties, warning",
    [
        (re.sub(r" \de-0\d 0.000\d", "", FRACMAN), [], "no values for 'transmissivity', 'aperture'"),
        (FRACMAN.replace("Fractures = 2", "Fractures = 3"), ["transmissivity", "aperture"], "is 3, but .* holds 2"),
        (FRACMAN.replace("12 4 1", "5 4 1"), ["transmissivity", "aperture"], "the same id"),
    ],
)
def test_fracman_as_published(text, properties, warning, caplog):
    network = parsed(text)
    assert np.array_equal(network.vertices, VERTICES) and list(network.properties) == properties
    assert re.search(warning, caplog.text)


def test_a_tessellated_fracture_follows_the_planar_ones():
    network = parsed(TESSELLATED)
    assert (network.ids.tolist(), network.properties["aperture"].tolist()) == ([9, 1], [2e-4, 1e-4])
    assert outline_areas(network.vertices, network.offsets) == pytest.approx([1e-3, 2.25])
    assert parsed(TESSELLATED.replace("4 0 1 0.5", "4 0 1 0.9")).pieces.tolist() == [0, 1, 1]


def test_fracman_states_units():
    network = parsed(FRACMAN.replace("Format = Ascii", "Length_Unit = Feet").replace('"Aperture"', '"Aperture [mm]"'))
    assert network.vertices == pytest.approx(0.3048 * VERTICES)
    assert network.properties["aperture"] == pytest.approx([1e-7, 2e-7])


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("binary", [False, True])
def test_legacy_polygon_data_from_vtks_writer(tmp_path, version, binary):
    surface = vtk_polygons()
    from vtkmodules.vtkIOLegacy import vtkPolyDataWriter

    surface.GetFieldData().RemoveArray("note")
    surface.GetPoints().GetData().GetRange(-1)  # which makes it write METADATA
    writer = vtkPolyDataWriter()
    writer.SetInputData(surface)
    writer.SetFileVersion(version)
    writer.SetFileType(1 + binary)
    writer.SetFileName(str(tmp_path / "net"))
    assert writer.Write()
    network = read_network(tmp_path / "net")
    assert np.array_equal(network.vertices, VERTICES)
    assert (network.ids.tolist(), network.properties["aperture"].tolist()) == ([12, 5], [0.5, 0.25])


def test_legacy_triangle_strips():
    network = parsed(SURFACES["polydata"].replace("POLYGONS", "TRIANGLE_STRIPS").replace("4 0 1 2 3", "4 0 1 3 2"))
    assert outline_areas(network.vertices, network.offsets) == pytest.approx([1.125, 1.125, 1e-3])
    assert network.properties["aperture"].tolist() == [1e-4, 1e-4, 2e-4]


@pytest.mark.parametrize("name", ["arch.vtu", "arch.stl"])
def test_a_curved_fracture_is_one_fracture(tmp_path, name):
    cells, length = arch()
    path = write_cells(tmp_path / name, cells, **({"fracture": [1] * len(cells)} if "vtu" in name else {}))
    summary = summarise(read_any(path))
    assert [summary[key] for key in ("fractures", "traces", "trace_length")] == [1, 0, 0]
    assert summary["area"] == pytest.approx(length) and summary["clusters"]["largest"] == 1
    for mesh in (conformed(read_network(path), size=0.3), read_mesh(path)):
        assert find_faults(mesh) == []
        solution = solve(mesh, Problem(boundaries=ALONG_X))
        assert solution.flow["xmin"] == pytest.approx(1 / length)
        assert solution.tables["fractures"]["fracture"].tolist() == [1]


def test_a_fracture_with_a_hole_keeps_it(tmp_path):
    square = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0.0)])
    cells = [square + np.array([i, j, 0]) for i in range(3) for j in range(3) if (i, j) != (1, 1)]
    mesh = conformed(read_network(write_cells(tmp_path / "ring.vtu", cells, fracture=[3] * 8)), size=0.5)
    assert find_faults(mesh) == [] and mesh.layout.areas.sum() == pytest.approx(8) and set(mesh.fracture) == {3}


def test_warped_quadrilaterals_are_halved(tmp_path):
    cells = [np.array([(x, y, 0.3 * x * y) for x, y in ((i, 0), (i + 1, 0), (i + 1, 1), (i, 1))]) for i in range(3)]
    path = write_cells(tmp_path / "saddle.vtu", cells, fracture=[1] * 3)
    assert len(read_network(path).owners) == read_mesh(path).cells == 6


def test_pieces_are_written_only_where_they_can_be_read_back(tmp_path):
    cells, _ = arch()
    network = read_network(write_cells(tmp_path / "a.vtu", cells, fracture=[4] * 12, aperture=[1.0] * 6 + [3.0] * 6))
    assert network.properties["aperture"] == pytest.approx([2])
    write_network(network, tmp_path / "b.vtu")
    again = read_network(tmp_path / "b.vtu")
    assert np.array_equal(again.piece_properties["aperture"], network.piece_properties["aperture"])
    with pytest.raises(InputError, match=r"only \.vtu"):
        write_network(network, tmp_path / "b.dat")


def test_a_format_that_only_its_extension_tells_is_a_network_too(tmp_path):
    meshio.write(tmp_path / "a.inp", meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]))
    assert np.array_equal(read_network(tmp_path / "a.inp").vertices, np.eye(3))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "dfnGen_output").mkdir()
    (tmp_path / "dfnGen_output" / "polygons.dat").write_text(DFNWORKS)
    (tmp_path / "params.txt").write_text("2\n0.1\n0\n0\n6\n4\n2\n")
    apertures = np.array([1e-4, 2e-4])
    np.savetxt(tmp_path / "aperture.dat", apertures)
    np.savetxt(tmp_path / "perm.dat", apertures**2 / 12)
    np.savetxt(tmp_path / "transmissivity.dat", apertures**3 * 997 * 9.8 / 8.9e-4 / 144)
    return tmp_path


@pytest.mark.parametrize("part", ["", "dfnGen_output"])
def test_a_dfnworks_folder_has_a_box_and_properties(folder, part):
    network = read_network(folder / part)
    assert np.array_equal(network.vertices, VERTICES) and network.box.tolist() == [[-3, -2, -1], [3, 2, 1]]
    assert list(network.properties) == ["aperture", "permeability"]
    assert network.properties["aperture"].tolist() == [1e-4, 2e-4]


def test_a_folder_says_what_it_lacks(folder, caplog):
    for name in ("aperture.dat", "transmissivity.dat", "params.txt"):
        (folder / name).unlink()
    assert read_network(folder).box is None
    assert "dump_hydraulic_values" in caplog.text and "no params.txt" in caplog.text
    with pytest.raises(InputError, match="run `dfnagg mesh`"):
        read_mesh(folder)
    (folder / "dfnGen_output" / "polygons.dat").unlink()
    with pytest.raises(InputError, match=r"it has no polygons\.dat"):
        read_network(folder)


def test_headerless_files_are_judged_by_their_names_and_neighbours(folder, caplog):
    for name, kind in (("aperture.dat", "aperture"), ("perm.dat", "permeability")):
        with pytest.raises(InputError, match=f"by its name it holds the {kind}"):
            read_property(folder / name, "transmissivity")
        (folder / "values.dat").write_bytes((folder / name).read_bytes())
        with pytest.raises(InputError, match=rf"by .*aperture\.dat it holds the {kind}"):
            read_property(folder / "values.dat", "transmissivity")
    read_property(folder / "values.dat", "aperture")
    assert "are these permeabilities" in caplog.text
    read_property(folder / "transmissivity.dat")
    assert "2 of its 2 values are 12 times smaller" in caplog.text


@pytest.mark.parametrize(
    "text, kind",
    [
        ("Aperture [mm]\n2\n3\n", "aperture"),
        ("# apertures in mm\n2\n3\n", "aperture"),
        ("id,aperture_um\n1,2000\n2,3000\n", "aperture"),
        ("id;T (m2/d)\n1;172,8\n2;259,2\n", "transmissivity"),
        ("permeabiliy\n-7 0 0 2e-3 2e-3 2e-3\n-8 0 0 3e-3 3e-3 3e-3\n", "permeability"),
    ],
)
def test_property_files_state_units(tmp_path, text, kind):
    (tmp_path / "file").write_text(text)
    assert read_property(tmp_path / "file", kind).on(np.array([1, 2])) == pytest.approx([2e-3, 3e-3])


@pytest.mark.parametrize(
    "name, fractures, area",
    [
        ("square.fab", 2, 4),
        ("example3.fab", 89, 6_315_706),
        ("Scodie.ts", 1, 2.056591e8),
        ("forge_discs.csv", 15, 256_067),
        ("meshed", 4, 3.65),
    ],
)
def test_published_files(name, fractures, area):
    summary = summarise(read_any(reference(f"files/published/{name}")))
    assert (summary["fractures"], summary["area"]) == (fractures, pytest.approx(area, rel=2e-6))
