"""The discrete model: a problem assembled on a mesh, and its steady and transient solution.

The continuous problem
----------------------
In the plane of each fracture, the hydraulic head h [m] satisfies

    S dh/dt - div(T grad h) = f,

where T is the transmissivity [m^2/s], a symmetric 2 by 2 tensor, S is the storativity [-] and f is the source [m/s].
Steady flow lacks the first term. Along a trace, where fractures meet, h is continuous and the flows into the fractures
sum to zero.

On a fracture's edge with the outward normal n, the inflow per length is q = n . T grad h. The conditions are

    Dirichlet       h = H
    Neumann         q is given; it is 0 on an edge that no boundary takes
    Robin           q = c (H - h), across a leaky layer of conductance c [m/s]

The head H is either given, or is one unknown number for the whole boundary, whose total inflow (its *rate*) is then
given. A well likewise has one head H, and either that or its rate is given. Where it crosses a fracture, the head on
its wall is H - s Q / (2 pi sqrt(det T)), for an inflow Q and a skin factor s.

The discrete system
-------------------
Virtual elements (`dfnagg.vem`) turn this into

    M dh/dt + K h = b.

The vector h holds the degrees of freedom (*dofs*): first those of the virtual element space, then the *lumped heads*
such as a well's H, then the given heads beyond Robin sides. Fractures share the dofs on a trace, which enforces both
conditions there. Those that are values at a point are *nodes*. A dof is

    fixed       if its head is given;
    tied        if it is a node that has exactly the unknown head H of a boundary with a rate;
    inactive    if, in steady flow, nothing connects it to a fixed dof, so that its head is undetermined;
    free        otherwise. The equations are solved for these.

The stiffness matrix K and the mass matrix M are kept as sums of small dense *parts* (`LocalMatrices`). There is a part
for each cell and then one for each *link*, which is a conductance between two dofs. Wells, skins and Robin sides are
all made of links, so the solvers need no cases for them.

A vector *by local dof* has an entry for each dof of each part, not yet summed over the parts. The load b is kept in
that form, and so are the *reactions* M dh/dt + K h - b, which say how much water enters each part at each of its dofs.
Every reported flow is a sum of reactions, which is why the flows balance.

Under MPI each rank holds the model of its own region. Every rank must make the calls on `Ranks` and `SharedEntries` in
the same order, so none of them may depend on what a region holds.

The modules, in the order of a solve
------------------------------------
    model               `assemble_model`, which takes the steps from here to `clusters`.
    coefficient_laws    T, S, f and the exact solution as formulas.
    coefficients        Their values on the cells of a mesh.
    walls               Where wells meet fractures, and the mesh cut along their walls.
    patch_ends          The mesh split where a boundary ends within an edge.
    inactive            The cells that are left out before assembly.
    backbone, minor     A model on only the fractures that carry the water, and a head on the others.
    forms               The cells' parts of K, M and b, and the initial head.
    wells               The conductances between a well and the nodes on its wall.
    well_index          The resistance that makes up for the error of the mesh round a wall.
    tangent_triangles   How far the mesh's wall lies outside the true one.
    cell_sides          The geometry of chosen sides of cells.
    boundary_sides      The sides that each boundary takes.
    boundaries          The fixed and tied nodes, and the boundaries' values and flows.
    links               The lumped heads, and the links' parts of K.
    clusters            Which dofs are fixed, active and free.
    data                The load b and the fixed heads at a time.
    balancing           The linear solve, refined until the water balances.
    step_control        The lengths of time steps, from an estimate of their error.
    steady, transient   The two solvers.
    state               Their result.
"""
