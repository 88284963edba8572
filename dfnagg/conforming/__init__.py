"""Stage 3: join the fractures along their traces."""
