"""Fracture networks: outlines, traces and how they join."""
