"""What follows from the solution of a model.

The modules, from the flows to the report:

    flows           The inflow through boundary sides and wells, and the energy of each cell.
    gross_flows     The water that enters by each boundary, and the water that leaves by it.
    trace_flows     The flow from fracture to fracture through each trace.
    quantities      The reported flows and heads, each with its dual problem.
    balance         The water balance of the network and of each fracture.
    fields          The arrays that are stored with the mesh, and the norms and errors of the head.
    restriction     Cell arrays taken from the mesh that was solved on to the mesh that was given.
    history         What is kept of the steps of a transient solve.
    early_times     Whether a fixed mesh is fine enough for the times of a transient solve.
    flow_tables     Flows as tables.
    diagnostics     The errors of the projectors.
    warnings        Warnings about a problem or its solution.
    resolution      The warning about cells that are too large for a random field.
    report          The parts of reports.
"""
