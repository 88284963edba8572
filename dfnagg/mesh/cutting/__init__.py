"""Cutting the cells of a conforming mesh, which stays conforming.

`cutter` cuts cells along a level set, and the other modules build on it to fit a mesh to wells. A well is a tube round
a path: `tube_legs` gives coordinates in it, and `tubes` finds where it meets the sheets. `halving` then grades the
cells towards those sections, and `carving` cuts along their edges.
"""
