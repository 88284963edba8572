"""The files that state a problem: its TOML, and the properties, wells and scenarios beside it."""
