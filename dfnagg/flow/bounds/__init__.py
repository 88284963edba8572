"""A conservative flux and a continuous head from any steady state, and the bounds that the two give together.

docs/bounds.md has the mathematics.
"""
