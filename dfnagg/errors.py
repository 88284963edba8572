"""The failures that dfnagg reports with a message and no traceback."""

import unicodedata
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


def printable(text: str) -> str:
    r"""Users' text for a terminal or a picture: what would act on either, and not show, is written as its escape.

    >>> print(printable("Äspö [/deep]\x1b[2J\n"))
    Äspö [/deep]\x1b[2J\n
    """
    return "".join(c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text)
