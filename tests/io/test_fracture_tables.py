"""Tables with named columns, maps of traces, and the shapes that dfnWorks and PorePy define by parameters."""

import json
import re

import numpy as np
import pytest
from flows import ALONG_X, conformed
from samples import DISCS, GEOJSON, POREPY, TRACES, USER_ELLIPSES, VERTICES
from support import cli, reference

from dfnagg import InputError, Problem, mesh_network, read_network, solve
from dfnagg.io.networks import parse_network
from dfnagg.network.measures import outline_areas
from dfnagg.options import Reading


def parsed(text, **options):
    return parse_network(text.encode(), "net", Reading(**options))


def areas(network):
    return np.bincount(network.owners, outline_areas(network.vertices, network.offsets)).tolist()


def moments(outline):
    """The centre and the spread of the vertices, which are the same for any evenly spaced ones on one ellipse."""
    return np.vstack([outline.mean(axis=0), np.cov(outline.T, bias=True)])


def test_a_disc_keeps_its_area_and_dips_in_its_direction():
    network = parsed(DISCS)
    assert areas(network) == pytest.approx([64 * np.pi, 6.5**2 * np.pi])
    assert (network.ids.tolist(), network.properties["aperture"].tolist()) == ([4, 7], [2e-4, 1e-4])
    east, north, up = network.outline(0)[network.outline(0)[:, 2].argmin()] - [10, 20, 5]
    assert np.degrees([np.arctan2(east, north), np.arctan2(-up, np.hypot(east, north))]) == pytest.approx([120, 60])


@pytest.mark.parametrize(
    "text",
    [
        "Radius (m),Dip Direction (°),DIP,Easting,Northing,Elevation\n8,120,60,10,20,5",
        "x y z strike (deg RHR) dip diameter\n10 20 5 30 60 16",
        "Site B\n\ncenter_x;center_y;center_z;Pole trend;Pole plunge;r\n10;20;5;300;30,0;8",
        "cx,cy,cz,nx,ny,nz,radius\n10,20,5,-1.5,0.8660254037844386,-1,8",
        "# x y z dip dipdir radius\n10 20 5 60 120 8",
        "x\ty\tdepth\tdip\tdip dir\tnote\tradius\n10\t20\t-5\t60\t120\t\t8",
        "x,y,z,dip_rad,dip_azimuth_rad,radius_cm\n10,20,5,1.0471975511965976,2.0943951023931953,800",
        "x [km] y [km] z [mm] dip dd radius [m]\n0.01 0.02 5000 60 120 8",
        "x,y,z,dip,dip_direction,radius\n-,-,-,-,-,mm\n10,20,5,60,120,8000",
        "name,x,y,z,dip,dip_direction,area [m^2],rock\nF1,10,20,5,60,120,201.06192982974676,pale granite",
        ",x,y,z,dip,dip_direction,semi_major,semi_minor\n0,10,20,5,60,120,8,8",
        "x,y,z,dip,dip_direction,length,width,shape\n10,20,5,60,120,16,16,Ellipse",
        "FractureX[m],FractureY[m],FractureZ[m],FractureRadius[m],Trend,Plunge,Strike,Dip_Angle\n10,20,5,8,300,30,210,60",
    ],
)
def test_spellings_of_one_disc(text, caplog):
    assert moments(parsed(text).vertices) == pytest.approx(moments(parsed(DISCS).outline(0)), abs=1e-9)
    assert all("the text in" in message or "for want of a unit" in message for message in caplog.messages)


def test_a_rectangle_lies_along_its_strike_and_a_rake_turns_it_down_the_dip():
    text = "x,y,z,strike,dip,length,height,rake\n0,0,0,90,90,4,2,0\n0,0,0,90,90,4,2,90\n0,0,0,90,90,4,2,30\n"
    network = parsed(text)
    assert np.ptp(network.vertices.reshape(3, 4, 3)[:2], axis=1) == pytest.approx(np.array([[4, 0, 2], [2, 0, 4]]))
    assert network.outline(2)[0] - network.outline(2)[1] == pytest.approx([2 * 3**0.5, 0, -2])


@pytest.mark.parametrize(
    "heading, name, value",
    [
        ("Hydraulic aperture (µm)", "aperture", 2e-6),
        ("T [m²/day]", "transmissivity", 2 / 86400),
        ("Transmissivity (m2 s-1)", "transmissivity", 2),
        ("perm_mD", "permeability", 2 * 9.869233e-16),
        ("Storativity [-]", "storativity", 2),
        ("Compressibility[1/kPa]", "compressibility[1/kpa]", 2),
    ],
)
def test_properties_become_si_or_keep_their_unit_in_their_name(heading, name, value):
    properties = parsed(f"x,y,z,dip,dip_direction,radius,{heading}\n0,0,0,10,10,1,2\n").properties
    assert {name: pytest.approx([value], abs=0, rel=1e-12)} == properties


@pytest.mark.parametrize(
    "text, warning",
    [
        ("x,y,z,dip,azimuth,radius\n0,0,0,10,20,1", "taken as the dip direction"),
        ("x,y,z,dip,dip_direction,radius\n0,0,0,1.2,3.1,1", "if they are radians"),
        ("x,y,z,dip,dip_direction,strike,radius\n0,0,0,50,20,20,1", "line 2: dip and strike give another plane"),
        ("x[ft],y[ft],z[ft],dip,dip_direction,radius\n0,0,0,50,20,1", "taken as metres.*'radius'"),
        ("x,y,z,dip,dip_direction,radius,log10_T\n0,0,0,50,20,1,-6", "'log10_t' is kept, but plays no part"),
        ("x,y,z,dip,dip_direction,major_axis,minor_axis\n0,0,0,50,20,2,1", "taken as semi-axes"),
        ("Coordinates (ft)\n0,0,0,1,0,0,0,1,0", "line 1: the coordinates are not converted from ft"),
        ("# O N H F R G p q s\n0 0 0 1 0 0 0 1 0", "line 1: the rows are read as bare coordinates"),
        ("1,2,3,2,1,0.1,0.2,0.3", "8 numbers were read as PorePy's ellipse"),
    ],
)
def test_a_guess_is_told(text, warning, caplog):
    assert len(parsed(text)) == 1
    assert re.search(warning, caplog.text)


NINE = "\n10,20,5,60,120,8,1,2,3\n"


@pytest.mark.parametrize(
    "text, message",
    [
        ("x,y,z,dip,heading,radius,p,q,s" + NINE, "line 1: .*lacks an orientation"),
        ("# x,y,z,dip,dip_direction,extent,p,q,s" + NINE, "line 1: .*lacks a size"),
        ("Ost,Nord,Höhe,Fallen,Richtung,Größe,p,q,s" + NINE, "line 1: .*names the columns"),
        ("# units: mm\n" + DISCS.replace(" [mm]", ""), "line 1: 'mm' is stated here"),
        (DISCS.replace("[mm]", "[mils]"), r"the unit of 'aperture \[mils\]' is unknown"),
        (DISCS.replace("radius", "radius (deg)"), "the unit of 'radius"),
        (DISCS.replace(",60,", ",120,"), "line 2: 'dip' must be 0 to 90 degrees, not '120'"),
        (DISCS.replace(",6.5,", ",-6.5,"), "line 3: 'radius' must be positive"),
        (DISCS.replace(",30,", ",N30E,"), "line 3: 'dip_direction' must be a number, not 'N30E'"),
        (DISCS.replace(",0.2", ",open"), "line 2: 'aperture .* must be a number"),
        (DISCS.replace(",0.2", ",0,2"), "line 2: 9 values under the 8 headings"),
        (DISCS.replace(",20,5,", ",20,"), "line 2: 7 values under the 8 headings"),
        ("cx,cy,cz,ax,ay,az,bx,by,bz" + NINE, "line 1: .*lacks an orientation"),
        (DISCS.replace("\n7,", "\n4,"), "fracture id 4 is used 2 times"),
        (DISCS + "9,0,0,0,1,1,1,1\nTotal,1,1,1,1,1,1,1\n", "line 5: 'id' must be a number"),
        (DISCS.replace("id,", "east,"), "'east' and 'x' both stand for the x"),
        ("10,20,5,60,120,8,3\n", "a table of discs needs a header"),
        (TRACES, "give --extrude"),
        (GEOJSON, "give --extrude"),
        ("0,0,1,1\n0,1,1,0\n", "needs --extrude"),
        ("0,0,0,9,9,9\n1,2,3,2,1,0,100,70\n", "line 2: .*give --degrees"),
        (USER_ELLIPSES.replace("\n30\n", "\n"), "line 12: Beta has 1 values, and needs 2"),
        (USER_ELLIPSES.replace("{1,0,0}", "{0,0,0}"), "line 21: Normal must have a length"),
        (USER_ELLIPSES.replace("Option: 0", "Option: 1"), "no `Trend_Plunge:`"),
        (USER_ELLIPSES.replace("\n8\n", "\n1e9\n"), "line 33: Number_of_Vertices must be 3 to 1000"),
        (USER_ELLIPSES.replace("Ell: 2", "Ell: 2000000"), "line 3: .*limit of 1,000,000"),
        ("stopCondition: 0\ndomainSize: {1,1,1}\n", "seems to be the input of dfnWorks' generator"),
        ("  0\nSECTION\n  2\nHEADER\n", "seems to be a CAD drawing"),
        ("\0\0'\n\0\0\0\0", "seems to be an ESRI shapefile"),
        ("Point(1) = {0, 0, 0};\n", "seems to be a Gmsh script"),
    ],
)
def test_what_cannot_be_read_is_named(text, message):
    with pytest.raises(InputError, match=f"^net.*{message}"):
        parsed(text)


def test_the_limit_on_fractures_holds_for_tables():
    with pytest.raises(InputError, match="line 3: 2 fractures are more than the limit of 1"):
        parsed(DISCS, max_fractures=1)


def test_vertex_columns_follow_their_names_and_units():
    network = parsed("z1 (cm),y1,x1,z2 (cm),y2,x2,z3 (cm),y3,x3\n0,-0.5,1,0,1.5,1,0.1,0.5,1\n")
    assert network.vertices == pytest.approx(VERTICES[4:])


@pytest.mark.parametrize(
    "text",
    [
        TRACES,
        GEOJSON,
        "FID,PT_X,PT_Y\n1,0,0.5\n1,0.25,0.5\n1,1,0.5\n2,0.5,0\n2,0.5,0\n2,0.5,1\n",
        "x1 [cm];y1 [cm];x2 [cm];y2 [cm]\n0;50;100;50\n50;0;50;100\n",
        "0\t0.5\t0.25\t0.5\t1\t0.5\n0.5\t0\t0.5\t1\n",
        "0,0,1,1\n1,0,0.5,1,0.5\n2,0.5,0,0.5,1\n",
    ],
)
def test_trace_maps(text):
    network = parsed(text, extrude=3)
    assert network.ids.tolist() == [1, 2] and areas(network) == pytest.approx([3, 3])
    mesh = conformed(network, size=1)
    assert (mesh.layout.traces, mesh.layout.trace_length) == (1, pytest.approx(3))
    assert solve(mesh, Problem(transmissivity=1, boundaries=ALONG_X)).flow["xmin"] == pytest.approx(3)


def test_geojson_has_properties_and_must_be_projected():
    assert parsed(GEOJSON, extrude=1).properties["aperture"].tolist() == [2e-3, 5e-4]
    assert parsed(GEOJSON.replace(": 2}", ': "2"}'), extrude=1).properties["aperture"].tolist() == [2e-3, 5e-4]
    with pytest.raises(InputError, match="longitudes and latitudes"):
        parsed(GEOJSON.replace("32633", "4326"), extrude=1)


@pytest.mark.parametrize("text", [DISCS, USER_ELLIPSES, "x1,y1,z1,x2,y2,z2,x3,y3,z3,x4,y4,z4\n" + POREPY])
def test_only_a_map_is_extruded(text):
    with pytest.raises(InputError, match="this file is in 3D"):
        parsed(text, extrude=1)


def test_porepys_rows_without_a_vertex_count(caplog):
    network = parsed("-9,-9,-9,9,9,9\n1,2,3,3,2,0.3,0.5,1\n" + POREPY)
    assert areas(network)[:2] == pytest.approx([6 * np.pi, 2.25]) and caplog.messages == []
    counted = parsed("1,2,3,3,2,0.3,0.5,1,16\n", ellipses=True)
    assert moments(network.outline(0)) == pytest.approx(moments(counted.vertices), rel=0.01)
    header = "# center_x,center_y,center_z,major_axis,minor_axis,major_axis_angle,strike_angle,dip_angle,num_points\n"
    assert np.array_equal(parsed(header + "1,2,3,3,2,0.3,0.5,1,16\n").vertices, counted.vertices)


def test_user_ellipses_are_turned_clockwise_and_tipped_onto_their_normal():
    network = parsed(USER_ELLIPSES)
    assert network.outline(0)[:2] == pytest.approx(np.array([[1.5 * 3**0.5, -1.5, 0], [0.75, 0.75 * 3**0.5, 0]]))
    assert network.outline(1)[[0, 2]] == pytest.approx(np.array([[0.5, 0.25, -3], [0.5, 3.25, -1]]))
    assert {name: values.tolist() for name, values in network.properties.items()} == {"permeability": [1e-12, 1e-13]}


@pytest.mark.parametrize("orientation", ["1\nTrend_Plunge: {270, 30}", "2\nDip_Strike: {60, 0}"])
def test_user_rectangles_by_geological_angles(orientation):
    text = "nUserRect: 1\nRadii: 2\nAspect_Ratio: 0.5\nAngleOption: 1\nBeta: 0\nTranslation: {0,0,0}\n"
    corners = parsed(f"{text}userOrientationOption: {orientation}\n").vertices
    assert corners == pytest.approx(np.array([[1, 1, -1], [-1, 1, 1], [-1, -1, 1], [1, -1, -1]]) * [1, 1, 3**0.5])


@pytest.mark.parametrize(
    "opening",
    ["nRectangles: 1\nCoordinates:\n", "nEllipses: 1\nnNodes: 4\nCoordinates:\n", "/* a */\nnPolygons: 1 // b\n4 "],
)
def test_user_shapes_by_coordinates(opening):
    assert np.array_equal(parsed(opening + "{0,0,0.5} {2.25,0,0.5} {2.25,1,0.5} {0,1,0.5}\n").vertices, VERTICES[:4])


@pytest.mark.parametrize("name", ["ellipses_normal", "ellipses_dip_strike", "rectangles_trend_plunge"])
def test_user_shapes_are_those_of_dfngen(name):
    ours, theirs = (read_network(reference(f"files/{name}{ending}")) for ending in (".dat", ".polygons.dat"))
    for position in range(len(theirs)):
        spread = moments(ours.outline(position))
        relative = theirs.outline(position) - spread[0]
        inverse = np.linalg.pinv(spread[1:], 1e-9)
        assert relative @ inverse @ spread[1:] == pytest.approx(relative, abs=1e-6)
        assert np.einsum("ij,jk,ik->i", relative, inverse, relative) == pytest.approx(2, rel=1e-5)
    assert ours.vertices[ours.offsets[:-1]] == pytest.approx(theirs.vertices[theirs.offsets[:-1]], abs=1e-5)


def test_vertices_are_sorted_on_request():
    text = "0,0,0,1,0,1,0,1,0,1,1,1\n"
    with pytest.raises(InputError, match="give --sort-vertices"):
        mesh_network(parsed(text))
    assert json.loads(cli("info", "--json", "--sort-vertices", input=text.encode()).stdout)["area"] == pytest.approx(
        2**0.5
    )


def test_extrude_on_the_command_line():
    assert json.loads(cli("info", "--json", "--extrude", 2, input=TRACES.encode()).stdout)["area"] == pytest.approx(4)
