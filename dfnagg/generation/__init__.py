"""Seeded random networks, from families of fractures."""
