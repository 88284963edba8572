"""Stage 5: particles in the conservative flux of a solved mesh."""
