"""Groundwater flow in discrete fracture networks, by quality agglomeration and virtual elements."""

__version__ = "0.1.0"
