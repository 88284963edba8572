"""`python -m dfnagg` is the `dfnagg` command."""

from dfnagg.cli import main

main()
