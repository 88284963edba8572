"""Refining a mesh until the flow has a requested accuracy: `run --rtol`.

| Module | Job |
|---|---|
| `loop` | Solve, estimate, mark and refine, until the bounds are narrow. Start here. |
| `opening` | The first mesh: alike on all fractures, or as a first look advises. |
| `first_look` | What each fracture needs, from its `importance` in a `circuit` of `pipes`. |
| `unreached` | Sparing the cells of clusters that take no part. |
| `budget` | The limit on unknowns. |
| `steady_errors` | A steady solve on one mesh, with its bounds. |
| `transient_errors` | A transient solve on one mesh, with estimates from a second order and from halved steps. |
| `history_errors` | The size that each value of a transient history is judged against. |
| `transient_indicator` | Each cell's part in the error of a transient value. |
| `marking` | From each cell's error to the cell sizes of the next mesh. |
| `remeshing` | The next mesh, made anew only on the fractures whose sizes changed. |
| `jumps` | Cutting cells along the jumps and kinks of formulas. |
| `stretching` | The coordinates in which an anisotropic fracture is isotropic. |
| `stalling` | Noticing that refinement has stopped helping, and saying why. |
"""
