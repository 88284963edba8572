"""One small network, written out by hand in every format that is read."""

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
TEXTS = {"dfnworks": DFNWORKS, "porepy": POREPY, "polito": POLITO, "fracman": FRACMAN, "obj": OBJ, "off": OFF}
IDS = {"polito": [0, 7], "fracman": [12, 5]}
