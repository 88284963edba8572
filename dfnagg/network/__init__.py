"""Fracture networks, and the way from one to its `Layout`: the graph along which its fractures are joined.

1. `sheets` cleans each outline of a `Network` (`cleaning`), and clips it to the `domain` (`clipping`).
2. `traces` finds where sheets touch (`contacts`), at tolerances that suit their coordinates (`precision`).
3. `noding` splits outlines and traces at each other, until they form a planar graph on every sheet.
4. `joints` numbers the nodes and segments of that graph, and lists the lines that each sheet's mesh must follow.

`build` takes these steps, and `traced` holds the result. `partition` shares a layout out into regions.
`needs` is what a first look asks for each fracture.
"""
