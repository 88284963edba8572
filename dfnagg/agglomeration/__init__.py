"""Stage 2: merge cells by their quality."""
