"""How work is run: compiled, in parallel, timed and reported."""
