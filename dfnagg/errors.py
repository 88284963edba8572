"""The failures that dfnagg reports with a message and no traceback."""


class DfnError(Exception):
    """Work failed although its input was acceptable. The command line exits with status 1."""


class InputError(DfnError, ValueError):
    """A file, option or argument is at fault. The command line exits with status 2."""
