"""Making a mesh from the polygons of another tool."""
