"""Symmetric positive definite systems and flows on graphs. Knows nothing of meshes or water.

To follow a solve, read in this order:

- `matrices`: a matrix as the sum of small dense ones. `sparse_pattern` and `csr` make it sparse.
- `system`: static condensation, the choice of a solver, and iterative refinement. `spectrum` is its condition number.
- `solvers`: the direct solvers, and what every solver must offer.
- `multigrid`: the iterative solver, made of `conjugate_gradients`, `gauss_seidel`, `schwarz`, `coarsening` and
  `galerkin`, which share their work among threads by `blocks`.
- `petsc`: the solver over MPI ranks. `shared_entries` says which entries of an array several ranks hold.

The bounds use `spanning_forest`, `shared_forest` and `quadratic`.
"""
