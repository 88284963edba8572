"""The jobs that need several stages, since the stages do not import each other.

| Module | Job |
|---|---|
| `run` | Mesh, agglomerate, conform and solve: once, or adaptively. |
| `look` | The first look alone, for `mesh` and `solve` to take. |
| `travel_accuracy` | The quantiles of the travel time, as further values to refine for. |
| `rank_mesh` | From the shards that an MPI rank has read to the region that it solves on. |
| `tracking` | Particle tracking, with apertures and planes that are stated as in a flow problem. |
| `apertures` | The aperture that turns a solved mesh's flux into a velocity. |
"""
