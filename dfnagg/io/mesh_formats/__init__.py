"""The formats of other tools' meshes, one to a module. `polygons` chooses among them."""
