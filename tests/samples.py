"""Small networks as literal text, in every format that is read. Most hold the two fractures of OUTLINES."""

import numpy as np

OUTLINES = [
    [(0, 0, 0.5), (2.25, 0, 0.5), (2.25, 1, 0.5), (0, 1, 0.5)],
    [(1, -0.5, 0), (1, 1.5, 0), (1, 0.5, 0.001)],
]
VERTICES = np.concatenate(OUTLINES)

DFNWORKS = """nPolygons: 2
4 {0, 0, 0.5} {2.25, 0, 0.5} {2.25, 1, 0.5} {0, 1, 0.5}
3 {1, -0.5, 0} {1, 1.5, 0} {1, 0.5, 1.0e-3}
"""
POREPY = """0,0,0.5,2.25,0,0.5,2.25,1,0.5,0,1,0.5
1,-0.5,0,1,1.5,0,1,0.5,1.0e-3
"""
POLITO = """# Number of Fractures
2
# FractureId; NumVertices
0; 4
# Vertices
0; 2.25; 2.25; 0
0; 0; 1; 1
0.5; 0.5; 0.5; 0.5
# FractureId; NumVertices
7; 3
# Vertices
1; 1; 1
-0.5; 1.5; 0.5
0; 0; 1.0e-3
"""
FRACMAN = """BEGIN FORMAT
    Format = Ascii
    No_Fractures = 2
    No_TessFractures = 0
    No_Properties = 2
END FORMAT

BEGIN PROPERTIES
    Prop1 = (Real*4) "Transmissivity"
    Prop2 = (Real*4) "Aperture"
END PROPERTIES

BEGIN SETS
    Set1 = "Joints"
END SETS

BEGIN FRACTURE
    12 4 1 2e-06 0.0001
        1 0 0 0.5
        2 2.25 0 0.5
        3 2.25 1 0.5
        4 0 1 0.5
        0 0 0 1
    5 3 1 3e-07 0.0002
        1 1 -0.5 0
        2 1 1.5 0
        3 1 0.5 1.0e-3
        0 1 0 0
END FRACTURE

BEGIN TESSFRACTURE
END TESSFRACTURE
"""
OBJ = """mtllib rock.mtl
o first
v 0 0 0.5
v 2.25 0 0.5
v 2.25 1 0.5
v 0 1 0.5
vn 0 0 1
f 1//1 2//1 3//1 4//1
o second
v 1 -0.5 0
v 1 1.5 0
v 1 0.5 1.0e-3
f -3 -2 -1
"""
OFF = """OFF
7 2 0
0 0 0.5
2.25 0 0.5
2.25 1 0.5
0 1 0.5
1 -0.5 0
1 1.5 0
1 0.5 1.0e-3
4 0 1 2 3
3 4 5 6 255 0 0
"""
GOCAD = """GOCAD TSurf 1
HEADER {
name: first
}
TFACE
VRTX 1 0 0 0.5
VRTX 2 2.25 0 0.5
VRTX 3 2.25 1 0.5
VRTX 7 0 1 0.5
ATOM 8 3
TRGL 1 2 3
TRGL 1 8 7
END
GOCAD TSurf 1
TFACE
PVRTX 1 1 -0.5 0
PVRTX 2 1 1.5 0 CNXYZ
PVRTX 3 1 0.5 1.0e-3
TRGL 1 2 3
END
"""
AVS = """7 4 1 1 0
1 0 0 0.5
2 2.25 0 0.5
3 2.25 1 0.5
4 0 1 0.5
5 1 -0.5 0
6 1 1.5 0
9 1 0.5 1.0e-3
1 5 line 1 2
2 1 tri 1 2 3
3 1 tri 1 4 3
4 2 tri 5 6 9
1 1
imt1, integer
1 1
2 1
3 1
4 1
5 2
6 2
9 2
1 1
aperture, mm
4 0.2
1 0.5
2 0.1
3 0.1
"""
POLYDATA = """# vtk DataFile Version 3.0
two fractures
ASCII
DATASET POLYDATA
POINTS 7 double
0 0 0.5 2.25 0 0.5 2.25 1 0.5 0 1 0.5
1 -0.5 0 1 1.5 0 1 0.5 1.0e-3
POLYGONS 2 9
4 0 1 2 3
3 4 5 6
CELL_DATA 2
SCALARS aperture double
LOOKUP_TABLE default
1e-4 2e-4
"""
TESSELLATED = """BEGIN FORMAT
    No_Fractures = 1
    No_TessFractures = 1
END FORMAT
BEGIN PROPERTIES
    Prop1 = (Real*4) "Aperture"
END PROPERTIES
BEGIN FRACTURE
    9 3 1 2e-4
        1 1 -0.5 0
        2 1 1.5 0
        3 1 0.5 1.0e-3
        0 1 0 0
END FRACTURE
BEGIN TESSFRACTURE
    1 4 2 1
        1 0 0 0.5
        2 2.25 0 0.5
        3 2.25 1 0.5
        4 0 1 0.5
        1 1 2 3 0 1e-4
        2 1 3 4 0 1e-4
END TESSFRACTURE
"""
#: Tables with a fracture in each row, and with a vertex in each row.
WIDE = """id,x1,x2,x3,x4,y1,y2,y3,y4,z1,z2,z3,z4,aperture
1,0,2.25,2.25,0,0,0,1,1,0.5,0.5,0.5,0.5,1e-4
2,1,1,1,,-0.5,1.5,0.5,,0,0,1.0e-3,,2e-4
"""
LONG = "id,x,y,z\n" + "".join(f"{n},{x},{y},{z}\n" for n, outline in enumerate(OUTLINES, 1) for x, y, z in outline)
#: The same fractures, with their vertices in another order or their area in pieces.
SURFACES = {"gocad": GOCAD, "avs": AVS, "polydata": POLYDATA, "wide": WIDE, "long": LONG}

#: The rest are other networks: shapes by their parameters, and one map of two traces in two formats.
DISCS = """id,x,y,z,dip,dip_direction,radius,aperture [mm]
4,10,20,5,60,120,8,0.2
7,12.5,18,6,80,30,6.5,0.1
"""
USER_ELLIPSES = """/* two
ellipses */
nUserEll: 2
Radii: // the first semi-axis
3
2
Aspect_Ratio:
0.5
1.5
AngleOption:
degree
Beta:
30
0
Translation:
{0,0,0}
[0.5, 0.25, -1]
userOrientationOption: 0
Normal:
{0,0,2}
{1,0,0}
aperture
None
None
permeability
1e-12
1e-13
hy_prop_type
permeability
permeability
Number_of_Vertices:
4
8
"""
TRACES = "FID,START_X,START_Y,END_X,END_Y\n1,0,0.5,1,0.5\n2,0.5,0,0.5,1\n"
GEOJSON = """{"type": "FeatureCollection", "crs": {"properties": {"name": "EPSG:32633"}}, "features": [
{"type": "Feature", "properties": {"Aperture_mm": 2},
 "geometry": {"type": "LineString", "coordinates": [[0, 0.5], [0.25, 0.5], [1, 0.5]]}},
{"type": "Feature", "properties": {"Aperture_mm": 0.5},
 "geometry": {"type": "MultiLineString", "coordinates": [[[0.5, 0, 7], [0.5, 1, 7]]]}}]}
"""
#: The formats that give exactly VERTICES.
TEXTS = {"dfnworks": DFNWORKS, "porepy": POREPY, "polito": POLITO, "fracman": FRACMAN, "obj": OBJ, "off": OFF}
#: The ids in those of TEXTS that have their own.
IDS = {"polito": [0, 7], "fracman": [12, 5]}
