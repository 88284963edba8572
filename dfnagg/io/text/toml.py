"""TOML files, decoded as every other text is."""

import re
import tomllib
from typing import Any

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, display_name
from dfnagg.io.text.decoding import read_text
from dfnagg.io.text.lines import excerpt, fault

#: The usual slips, each as a pattern in the faulty line and its cure. The first that matches is told.
_CURES = (
    (r"[\u2018\u2019\u201c\u201d]", "use straight quotes"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    (r"\d[dD][-+]?\d", "write exponents with e"),
    (r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[A-Za-z]", "text and formulas go in quotes"),
)
_TOMLLIB_MESSAGE = re.compile(r"(?P<cause>.*) \(at line (?P<line>\d+), column \d+\)", re.S)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The content of a TOML file. A syntax error is reported with its line and, for the usual slips, the cure."""
    text = read_text(path)
    name = display_name(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise _syntax_error(str(error), text, name) from None


def _syntax_error(message: str, text: str, name: str) -> InputError:
    parts = _TOMLLIB_MESSAGE.fullmatch(message)
    if parts is None:
        return InputError(f"{name}: not valid TOML: {message}")
    number = int(parts["line"])
    line = text.split("\n")[number - 1].strip()
    cause = f"{excerpt(line)} is not valid TOML ({parts['cause']})"
    for pattern, cure in _CURES:
        if re.search(pattern, line):
            return fault(name, number, f"{cause}; {cure}")
    return fault(name, number, cause)
