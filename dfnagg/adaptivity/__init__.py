"""Refining a mesh until the flow has a requested accuracy: `run --rtol`."""
