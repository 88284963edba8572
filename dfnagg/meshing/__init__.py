"""Stage 1: triangulate each fracture and cut it along its traces.

`stage` plans the sizes, and splits the sheets into batches (`batch`). For each, `batch_meshing` takes these steps:

1. `triangulation` covers each sheet with triangles, whatever its traces. `grading` and `seeding` make some smaller.
2. `overlay` lays the traces over the triangles, and makes one planar graph of the two.
3. `faces` cuts the faces of that graph into convex cells.

`collecting` joins the batches into one mesh.
"""
