"""Guaranteed a posteriori bounds on the flows and heads that a steady solve reports.

This is the hypercircle method (Prager and Synge, 1947), applied to the problem and to a dual (adjoint) problem for each
reported value. The virtual element solution is only a starting guess: the argument does not rely on it.

The problem
-----------
With the transmissivity T and the source f, the true head h and the true flux u satisfy

    u = -T grad h,    div u = f

on each fracture. Along traces the head is continuous and the fluxes balance. The head is given on Dirichlet boundaries,
and the inflow on Neumann ones. A well, or a boundary with a rate, has one *lumped* head; either that head or the total
inflow is given. Below, (a, b) is the integral of a . T^-1 b over the network, and |a|^2 = (a, a).

1. A head and a flux
--------------------
From the discrete solution we *reconstruct* two explicit, piecewise polynomial fields: a continuous head v that has the
given heads, and an *equilibrated* flux q, which has div q = f, balances on every edge, and has the given inflows. So
they satisfy every equation but Darcy's law.

2. The gap
----------
Call their errors a = u - q and b = T grad (v - h). Integration by parts gives (a, b) = 0. Their difference
r = b - a = q + T grad v is the residual of Darcy's law, which we know. So the *gap*

    G = |r|^2 = |a|^2 + |b|^2

is the sum of the two squared errors, with no unknown constant.

3. The dual problem
-------------------
The dual problem of a flow has head 1 on that boundary or well, and no other data. That of a lumped head has a rate of 1
there. Steps 1 and 2 give it a head z, a flux p, errors a' and b', and a gap G'. Integration by parts again gives

    true flow = (the flow that q carries) + c + e,    true head = (the value of v) - c - e,
    c = (r, T grad z - p) / 2,                        e = ((a, a') - (b, b')) / 2.

The *correction* c is known. The rest is not, but |e| <= sqrt(G G') / 2 by the Cauchy-Schwarz inequality. That gives the
middle and the radius of the interval. Clusters of fractures are independent, so each has a product G G' of its own.

4. What the fields cannot represent
-----------------------------------
- Where T is a formula, the integrals take an upper limit of T for heads and of T^-1 for fluxes. The excess is a further
  sum of squares in G and G', which covers what the limits change in c.
- Sources and boundary data that are not polynomials leave a *data oscillation*, which is added to the radius.
- A leaky (Robin) boundary or a well's skin adds the residual of its own law to r.
- The mesh's wall of a well is just outside the true wall. The flux is continued to the true one, and G pays for that.
- On a *minor* fracture, which was not solved, q is 0. So all the energy of v there is part of G.
- Allowances for rounding are added cell by cell.

Where any of this rests on a guess, the bounds carry a *caveat* and are not called proven.

The modules
-----------
======================== ====== =====================================================================================
Module                   Step   Job
======================== ====== =====================================================================================
`intervals`                     The entry point, `find_bounds`: an interval for each value, and the error indicator.
`outlets`                1      Where water may leave, and which cells conduct.
`side_moments`           1      A first guess at the outflow of each side of each cell.
`equilibration`          1      The flux q on the cells' sides.
`energies`               2      The energies of v and q inside a cell, as functions of their values round it.
`reconstruction`         1 to 3 v and q together: their gap, its minimisation, and the correction.
`dual_estimates`         3      The dual solves, and the middle and radius of each interval.
`dissipation`            3, 4   The interval of the dissipation, whose dual problem depends on the state.
`gross_estimates`        3      An estimate of the error of gross flows, for which there is no proof.
`cell_clusters`          3      Sums and maxima over each cluster.
`transmissivity_limits`  4      Limits on T and T^-1 in each triangle.
`source_limits`          4      The mean of f on each triangle, and limits on the rest of it.
`oscillation`            4      What the data oscillation can change.
`resistors`              4      Leaky boundaries and skins.
`minor_gaps`             4      Minor fractures.
`allowances`             4      Rounding.
`caveats`                4      What is not proven.
`reporting`                     Reports, warnings, and the flux in the solved mesh.
======================== ====== =====================================================================================

`flow.results.quantities` defines the reported values and their dual problems, and `vem.extension` extends values round
a cell into it. docs/bounds.md says what users can rely on.

Arrays of nodal values
----------------------
At order k, each side of a cell has k + 1 Gauss-Lobatto nodes. An array of shape (corners, k) has a row for each side of
each cell, with the values at the side's first k nodes. Its last node is the first of the cell's next side.
"""
