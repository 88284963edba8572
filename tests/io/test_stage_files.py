"""Stage files, their lists of pieces and their series: what they keep, who can open them, and damage."""

import json
import os
from dataclasses import fields, replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from fluxes import imbalance
from shapes import STEP, network, write_csv
from support import ROOT, cli, cli_report

from dfnagg import InputError, agglomerate, conform, find_faults, mesh_network, read_mesh, write_mesh
from dfnagg.io.stored.series import write_series
from dfnagg.mesh.parallel.regions import region_of
from dfnagg.version import VERSION

STAGES = ("mesh", "agglomerate", "conform", "solve")
SAMPLES = ROOT / "tests" / "formats"
HEADS = ("--head", "xmin=1", "--head", "xmax=0")
#: Names that XML must escape. Windows allows only the first as a file's name.
AWKWARD_NAMES = ["a & b's"] if os.name == "nt" else ["a & b's", '<a> & "b"', "\"a\" 'b'\tü"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stages")
    cli("run", write_csv(folder / "step.csv", *STEP), "--size", 0.3, "--order", 2, *HEADS, "-o", folder)
    return folder


def assert_same(one, other):
    for name in ("points", "offsets", "connectivity", "sheet", "node", "segment", "quality"):
        assert np.array_equal(getattr(one, name), getattr(other, name)), name
    for field in fields(one.layout):
        np.testing.assert_equal(getattr(one.layout, field.name), getattr(other.layout, field.name))
    np.testing.assert_equal(dict(one.field_data), dict(other.field_data))
    assert (one.history, one.shard) == (other.history, other.shard)


def test_round_trip_keeps_everything(tmp_path):
    fractures = network(*STEP, ids=[2**40, -3, 0], properties={'a <b> & "c"': [1.5, 2.5, 3.5]})
    cut = mesh_network(fractures, size=0.3)
    for mesh in (
        cut,
        mesh_network(network(STEP[0])),
        agglomerate(cut),
        conform(cut),
        mesh_network(fractures, shard=(2, 3)),
    ):
        write_mesh(mesh, tmp_path / "mesh.vtu")
        assert_same(read_mesh(tmp_path / "mesh.vtu"), mesh)


def test_array_names_are_escaped(tmp_path):
    mesh, name = mesh_network(network(*STEP), size=1), 'x"/><y & ü'
    write_mesh(mesh.with_cell_data(**{name: np.ones(mesh.cells)}), tmp_path / "mesh.vtu")
    assert name in [array.get("Name") for array in ElementTree.parse(tmp_path / "mesh.vtu").iter("DataArray")]
    assert read_mesh(tmp_path / "mesh.vtu").cell_data[name].sum() == mesh.cells


def attribute_values(path, tag, attribute):
    return [element.get(attribute) for element in ElementTree.parse(path).iter(tag)]


def stored_types(path):
    return dict(zip(*(attribute_values(path, "DataArray", key) for key in ("Name", "type")), strict=True))


@pytest.mark.parametrize(("largest", "bits"), [(5, 32), (2**31 - 1, 32), (2**31, 64)])
def test_integers_are_stored_narrow_and_read_wide(tmp_path, largest, bits):
    counts = np.random.default_rng(1).integers(-largest, largest, (100_000, 2))  # several chunks
    counts[-1] = largest
    write_mesh(replace(mesh_network(network(*STEP), size=1), field_data={"counts": counts}), tmp_path / "mesh.vtu")
    assert stored_types(tmp_path / "mesh.vtu")["counts"] == f"Int{bits}"
    assert np.array_equal(meshio.read(tmp_path / "mesh.vtu").field_data["counts"], counts)
    np.testing.assert_array_equal(read_mesh(tmp_path / "mesh.vtu").field_data["counts"], counts, strict=True)


def test_a_small_shard_has_the_types_of_a_large_one(tmp_path):
    write_mesh(mesh_network(network(*STEP), shard=(1, 2)), tmp_path / "shard.vtu")
    types = stored_types(tmp_path / "shard.vtu")
    assert {types[name] for name in ("dfnagg_node", "dfnagg_segment", "dfnagg_sheet", "fracture")} == {"Int32"}


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_names_are_escaped_in_a_list_of_pieces(tmp_path, name):
    mesh = mesh_network(network(*STEP), size=1)
    path = tmp_path / f"{name}.pvtu"
    write_mesh(mesh.with_cell_data(**{name: np.ones(mesh.cells)}), path)
    assert attribute_values(path, "Piece", "Source") == [f"{name}.part0000.vtu"]
    assert name in attribute_values(path, "PDataArray", "Name")
    assert_same(read_mesh(path), mesh)


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_names_are_escaped_in_a_series(tmp_path, name):
    mesh = mesh_network(network(*STEP), size=1)
    path = tmp_path / f"{name}.pvd"
    write_series([(0.0, mesh), (1.5, mesh)], path)
    files = attribute_values(path, "DataSet", "file")
    assert files == [f"{name}_0000.vtu", f"{name}_0001.vtu"]
    assert attribute_values(path, "DataSet", "timestep") == ["0.0", "1.5"]
    assert_same(read_mesh(tmp_path / files[1]), mesh)


def test_the_header_names_the_code_that_wrote_it(folder):
    header = json.loads(meshio.read(folder / "mesh.vtu").field_data["dfnagg"].tobytes())
    assert header["written_by"] == f"dfnagg {VERSION}"


@pytest.mark.parametrize("stage", STAGES)
def test_vtk_and_meshio_open_every_stage(folder, stage):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    path, complaints = folder / f"{stage}.vtu", []
    reader, integral, mesh = vtkXMLUnstructuredGridReader(), vtkIntegrateAttributes(), read_mesh(path)
    for event in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(event, lambda *what: complaints.append(what))
    reader.SetFileName(str(path))
    integral.SetInputConnection(reader.GetOutputPort())
    integral.Update()
    grid = reader.GetOutput()
    assert complaints == [] and grid.GetNumberOfCells() == mesh.cells
    assert np.array_equal(vtk_to_numpy(grid.GetPoints().GetData()), mesh.points)
    assert np.array_equal(vtk_to_numpy(grid.GetCellData().GetArray("fracture")), mesh.fracture)
    assert json.loads(vtk_to_numpy(grid.GetFieldData().GetArray("dfnagg")).tobytes())["stage"] == stage
    if stage == "mesh":
        assert integral.GetOutput().GetCellData().GetArray("Area").GetValue(0) == pytest.approx(3.7)
    other = meshio.read(path)
    assert len(other.cells) == len(set(np.diff(mesh.offsets)))
    assert np.array_equal(np.concatenate(other.cell_data["quality"]), mesh.quality)
    assert ("head" in other.point_data) == (stage == "solve")


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended"])
def test_file_saved_again_by_vtk_still_works(folder, tmp_path, mode):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

    reader, writer = vtkXMLUnstructuredGridReader(), vtkXMLUnstructuredGridWriter()
    reader.SetFileName(str(folder / "agglomerate.vtu"))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / "again.vtu"))
    getattr(writer, f"SetDataModeTo{mode}")()
    writer.EncodeAppendedDataOff()
    writer.Write()
    assert_same(read_mesh(tmp_path / "again.vtu"), read_mesh(folder / "agglomerate.vtu"))


def test_file_saved_again_by_meshio_says_what_it_lost(folder, tmp_path):
    meshio.write(tmp_path / "again.vtu", meshio.read(folder / "mesh.vtu"))
    assert (
        "again.vtu: this stage file has lost its field data" in cli("conform", tmp_path / "again.vtu", status=2).stderr
    )


def test_newer_format_is_refused(folder, tmp_path, monkeypatch):
    mesh = region_of(read_mesh(folder / "mesh.vtu"))
    with monkeypatch.context() as patch:
        patch.setattr("dfnagg.io.stored.stage_file.FORMAT_VERSION", 99)
        write_mesh(mesh, tmp_path / "future.vtu")
    with pytest.raises(InputError, match=r"future\.vtu: it has format version 99.*upgrade"):
        read_mesh(tmp_path / "future.vtu")


def test_damaged_files_are_refused_or_sound(folder, tmp_path):
    content, rng, refused = (folder / "agglomerate.vtu").read_bytes(), np.random.default_rng(0), 0
    for trial in range(300):
        at, damaged = rng.integers(len(content) - 20), bytearray(content)
        if trial % 3 == 0:
            del damaged[at : len(content) if trial % 2 else at + rng.integers(1, 200)]
        else:
            damaged[at] = rng.choice(list(b'AZaz09+/<>" '))
        (tmp_path / "damaged.vtu").write_bytes(damaged)
        try:
            mesh = read_mesh(tmp_path / "damaged.vtu")
        except InputError as error:
            refused += 1
            assert "damaged.vtu" in str(error)
        else:
            assert find_faults(conform(agglomerate(mesh))) == []
    assert refused > 150


@pytest.mark.parametrize("stage", STAGES)
def test_samples_of_format_1_open_whole(stage, tmp_path):
    """These files were written by the first release, and must never be regenerated."""
    path = SAMPLES / f"v1-{stage}.vtu"
    mesh = read_mesh(path)
    assert (mesh.stage, mesh.history[0]["size"], find_faults(mesh)) == (stage, 0.8, [])
    assert mesh.layout.fracture_ids.tolist() == [1, 2, 3] and mesh.layout.segment_lengths.sum() == pytest.approx(2)
    assert ("parents" in mesh.field_data) == (stage == "agglomerate")
    cli("conform", path, "-o", tmp_path / "joined.vtu")
    report = cli_report(tmp_path, "solve", tmp_path / "joined.vtu", *HEADS, "-o", tmp_path / "head.vtu")
    assert report["flow"]["xmin"] == pytest.approx(1 / 3)
    if stage == "solve":
        rows = cli("probe", path, "--point", 0.5, 0.5, 0).stdout.decode().splitlines()
        assert float(dict(zip(*(row.split(",") for row in rows), strict=True))["head"]) == pytest.approx(5 / 6)


def test_samples_of_format_2_open_whole(tmp_path):
    """Two shards, and what two ranks solved from them. Like the others, they must never be regenerated."""
    shards = [SAMPLES / f"v2-shard-{number}.vtu" for number in (1, 2)]
    assert [read_mesh(path).shard for path in shards] == [(1, 2), (2, 2)]
    report = cli_report(tmp_path, "solve", *shards, *HEADS, "-o", tmp_path / "head.vtu")
    solved = read_mesh(SAMPLES / "v2-solve.pvtu")
    assert report["flow"]["xmin"] == pytest.approx(1 / 3)
    assert solved.cells == report["cells"]
    assert find_faults(solved) == []
    assert solved.point_data["head"][solved.points[:, 0] == 1].max() == pytest.approx(2 / 3)
    assert imbalance(solved) < 1e-14


def test_the_sample_with_a_flux_opens_whole():
    """A unit square with a source, an aperture and a well. Like the others, it must never be regenerated."""
    mesh = read_mesh(SAMPLES / "v1-flux.vtu")
    corners, outlets = mesh.field_data["flux_side_outlets"].T
    leaving = np.bincount(outlets, mesh.field_data["flux"][corners, -1])
    assert mesh.history[-1]["outlets"] == ["xmin", "well"] and imbalance(mesh) < 1e-14
    assert leaving[0] == pytest.approx(3e-6) and mesh.field_data["flux_sources"].sum() == pytest.approx(1e-6)
    assert mesh.field_data["flux_apertures"] == pytest.approx(1e-4) and mesh.field_data["flux_parents"].max() == 1


def test_the_graded_sample_is_merged_to_its_field():
    """A triangle with one short trace. Like the others, it must never be regenerated."""
    mesh = read_mesh(SAMPLES / "v1-graded.vtu")
    assert mesh.history[0]["grade"] == 2 and np.ptp(mesh.cell_data["wanted_area"]) > 0
    assert agglomerate(mesh).history[-1]["adaptive"] and "wanted_area" not in agglomerate(mesh).cell_data


def test_the_sample_with_16_bit_integers_opens_whole():
    """`v1-mesh.vtu`, agglomerated. Like the others, it must never be regenerated."""
    path = SAMPLES / "v1-narrow.vtu"
    mesh = read_mesh(path)
    assert stored_types(path)["dfnagg_sheet"] == "Int16" and find_faults(mesh) == []
    assert sorted(mesh.field_data["parents"]) == list(range(read_mesh(SAMPLES / "v1-mesh.vtu").cells))


def test_point_with_two_roles_is_refused(folder, tmp_path):
    mesh = read_mesh(folder / "mesh.vtu")
    write_mesh(replace(mesh, segment=np.where(mesh.node >= 0, 0, mesh.segment)), tmp_path / "odd.vtu")
    with pytest.raises(InputError, match="both as a node and as inside a segment"):
        read_mesh(tmp_path / "odd.vtu")
