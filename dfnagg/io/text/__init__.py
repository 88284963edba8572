"""Text as people save it: encodings, lines, numbers and TOML."""
