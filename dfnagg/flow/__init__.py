"""Stage 4: flow problems, their solution and what follows from it.

Each layer imports only those below it:

    stage, probe    One solve from start to end, and sampling its head.
    bounds          The equilibrated flux, and the a posteriori bounds that follow from it.
    results         Flows, balances, cell arrays, warnings and the parts of reports.
    parameters      The named things in a problem that can be varied.
    model           The discrete equations, and their steady and transient solution.
    problem         What the user states: properties, boundaries, wells and times.
"""
