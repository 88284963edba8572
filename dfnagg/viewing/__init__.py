"""Summaries and pictures of networks and meshes."""
