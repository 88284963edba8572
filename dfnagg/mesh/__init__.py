"""Polygonal meshes of networks, as flat arrays. `mesh.py` defines the mesh and its words: start there."""
