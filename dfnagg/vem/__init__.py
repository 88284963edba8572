"""The virtual element method on polygons. Knows nothing of groundwater.

Start with `element`, which states the method and its symbols. `projectors` computes its projections, on the monomials
of `polynomials`. `space` numbers the dofs of a mesh, `assembly` collects the elements' matrices, and `structure` tells
the linear solver about them. `rules` and `quadrature` integrate data. `extension` and `lagrange` give a virtual
function explicit values inside a cell, and `linear_triangles` is the plain finite element on the same triangles.
"""
