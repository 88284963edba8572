"""The files in which dfnagg stores its own work. docs/stage-files.md describes them."""
