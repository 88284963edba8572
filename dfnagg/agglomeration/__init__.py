"""Stage 2: merge cells by their quality, the indicator rho of Sorgente et al.

`stage` splits a mesh into batches, and gives each to one of the two `methods`:

- The paper's graph cut. `energy` prices the union of each pair of neighbours, `swap` (or `reference`, with GCO) finds
  labels of low energy, and `labels` merges the cells that share one.
- Greedy merging to a number of cells. `greedy` takes the worst cell first, and `moves` judges what to do with it.

Both work on the linked lists of `loops`. `cell_arrays` carries users' arrays through.
"""
