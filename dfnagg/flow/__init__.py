"""Stage 4: flow problems, their solution and what follows from it."""
