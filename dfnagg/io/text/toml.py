"""TOML files, decoded as every other text is."""

import re
import tomllib
from typing import Any

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, display_name
from dfnagg.io.text.lines import excerpt, fault, read_text

_HINTS = (
    (r"[\u2018\u2019\u201c\u201d]", "use straight quotes"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    (r"\d[dD][-+]?\d", "write exponents with e"),
    (r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[A-Za-z]", "text and formulas go in quotes"),
)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The content of a TOML file. A syntax error is reported with its line and, for the usual slips, the cure."""
    text, name = read_text(path), display_name(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.S)
        if place is None:
            raise InputError(f"{name}: not valid TOML: {error}") from None
        line = text.split("\n")[int(place[2]) - 1].strip()
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise fault(name, int(place[2]), f"{excerpt(line)} is not valid TOML ({place[1]}){hint}") from None
