"""Compiled kernels on planar polygons."""
