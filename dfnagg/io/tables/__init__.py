"""Tables with a header: reading those that users give, and writing results as CSV."""
