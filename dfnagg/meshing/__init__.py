"""Stage 1: triangulate each fracture and cut it along its traces."""
