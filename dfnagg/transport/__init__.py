"""Stage 5: particles in the conservative flux of a solved mesh.

`stored` reads the flux through the sides of cells. `field` extends it inside them, on small triangular *tiles* that
`lattice` lays out, and `junctions` says where the water goes that leaves each tile. `release` places the particles, and
`walk` takes them from tile to tile. `retention` adds the delays of sorption and matrix diffusion.

`tracer` holds all of that for one run, and follows one batch of particles. `tally` sums up the batches, and
`mesh_errors` estimates what the mesh leaves wrong in their quantiles. `detours` adds what minor fractures would.

A path's *beta* is its transport resistance: the integral of 2 / aperture over its advective time.
"""
