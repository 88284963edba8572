"""Polygonal meshes of networks, as flat arrays."""
