"""The file formats of other tools, one to a module. `io.networks` and `io.polygons` choose among them."""
