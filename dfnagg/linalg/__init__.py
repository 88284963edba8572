"""Symmetric positive definite systems: their matrices, solvers and spectra. Knows nothing of meshes or water."""
