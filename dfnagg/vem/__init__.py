"""The virtual element method on polygons. Knows nothing of groundwater."""
