"""Cutting the cells of a conforming mesh: along a level set, towards points, and round the tubes of wells."""
