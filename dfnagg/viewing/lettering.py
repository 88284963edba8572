"""Users' text in a picture."""

from typing import Any

from dfnagg.errors import printable


def as_typed(text: str) -> dict[str, Any]:
    """The properties of a matplotlib `Text` that shows this as it is: as neither mathtext nor TeX, and as valid SVG."""
    return {"text": "\n".join(map(printable, text.split("\n"))), "parse_math": False, "usetex": False}
