"""`python -m dfnagg` is the `dfnagg` command."""

from dfnagg.cli import main

if __name__ == "__main__":
    main()
