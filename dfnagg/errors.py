"""The failures that dfnagg reports with a message and no traceback, and the pieces that messages are made of."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class DfnError(Exception):
    """Work failed although its input was acceptable. The command line exits with status 1."""


class InputError(DfnError, ValueError):
    """A file, option or argument is at fault. The command line exits with status 2."""


@contextmanager
def about(place: str) -> Iterator[None]:
    """Start the message of any InputError raised inside with the place that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """A user's value, short and printable, for a message."""
    if isinstance(value, int) and value.bit_length() > 1000:  # Python refuses to print the very longest
        return "a huge integer"
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def point_text(point: Iterable[float]) -> str:
    """A point as messages give it.

    >>> point_text([1.0, 1 / 3, -2e-9])
    '(1, 0.3333333, -2e-09)'
    """
    return "(" + ", ".join(f"{value:.7g}" for value in point) + ")"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Advice on a misspelt word: the nearest known one or, with none near, all of them.

    >>> suggestion("Haed", ["head", "flux"])
    "did you mean 'head'?"
    """
    spellings = {each.lower(): each for each in known}
    near = difflib.get_close_matches(word[:100].lower(), spellings, 1)
    if near:
        return f"did you mean {spellings[near[0]]!r}?"
    return f"choose from {', '.join(spellings.values())}"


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
