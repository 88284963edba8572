"""The failures that dfnagg reports with a message and no traceback."""

from collections.abc import Iterable


class DfnError(Exception):
    """Work failed although its input was acceptable. The command line exits with status 1."""


class InputError(DfnError, ValueError):
    """A file, option or argument is at fault. The command line exits with status 2."""


def listing(noun: str, items: Iterable[object], most: int = 6) -> str:
    """Name a few of many things in a message.

    >>> listing("fracture", [4]), listing("fracture", range(9), most=3)
    ('fracture 4', '9 fractures (0, 1, 2, ...)')
    """
    names = [str(item) for item in items]
    if len(names) == 1:
        return f"{noun} {names[0]}"
    return f"{len(names)} {noun}s ({', '.join(names[:most])}{', ...' if len(names) > most else ''})"
