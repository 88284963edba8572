"""The stages chained: once, or again and again until the flow is accurate."""
