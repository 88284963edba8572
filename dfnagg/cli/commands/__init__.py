"""One module for each subcommand, named after it. The module's `command` is a `Subcommand`.

A command's docstring is its help. A command imports the library inside its function, so that `--help` stays fast.
"""
