"""Making a mesh from the polygons of another tool.

`planar` runs the steps: `facets` finds the flat pieces that become sheets, `repair` joins and parts the cells, and
`shared_edges` reads the traces off the edges that sheets share.
"""
