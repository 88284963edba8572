"""Geometry that knows nothing of meshes or networks: polygons, planes, tensors and spatial search."""
