"""Checked access to one table of a configuration."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from dfnagg.errors import InputError

#: No length or factor that is meant is beyond this, and products of a few such numbers do not overflow.
LARGEST = 1e25


def _shown(value: object) -> str:
    text = "a huge integer" if isinstance(value, int) and value.bit_length() > 1000 else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _nearest(word: str, choices: Sequence[str]) -> str:
    close = difflib.get_close_matches(word.lower(), choices, 1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


class Settings:
    """A table, and where it stands for messages. Getters without a default require their key."""

    def __init__(self, table: object, place: str = "") -> None:
        self.place = place
        if not isinstance(table, Mapping):
            self.fail(f"expected a table of keys, not {_shown(table)}")
        self.table: Mapping[str, Any] = table

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}" if self.place else cause)

    def allow(self, *keys: str) -> None:
        for key in self.table:
            if key not in keys:
                self.fail(f"unknown key {_shown(key)}; {_nearest(key, keys)}")

    def get(self, key: str, default: Any = None) -> Any:
        if default is None and key not in self:
            self.fail(f"`{key}` is missing")
        return self.table.get(key, default)

    def inner(self, key: str) -> "Settings":
        """The table under a key. A lone word stands for a distribution, and a lone number for a constant."""
        value = self.get(key)
        if isinstance(value, str):
            value = {"distribution": value}
        elif isinstance(value, int | float):
            value = {"distribution": "constant", "value": value}
        return Settings(value, f"{self.place}, {key}")

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        value = self.get(key, default)
        if value not in choices:
            self.fail(f"`{key}` cannot be {_shown(value)}; {_nearest(_shown(value).strip(chr(39)), choices)}")
        return str(value)

    def number(self, key: str, default: float | None = None, least: float = -LARGEST, most: float = LARGEST) -> float:
        return default if default is not None and key not in self else self._checked(key, self.get(key), least, most)

    def positive(self, key: str, default: float | None = None) -> float:
        if key in self and self.number(key) <= 0:
            self.fail(f"`{key}` must be positive, not {self.get(key)}")
        return self.number(key, default, least=1 / LARGEST)

    def integer(self, key: str, default: int | None = None, least: int = 0, most: float = LARGEST) -> int:
        self.number(key, default, least, most)
        value = self.get(key, default)
        if value != int(value):
            self.fail(f"`{key}` must be a whole number, not {value}")
        return int(value)

    def numbers(self, key: str, names: str) -> list[float]:
        """A list with one number for each of the comma-separated names."""
        values = self.get(key)
        if not isinstance(values, list | tuple) or len(values) != names.count(",") + 1:
            self.fail(f"`{key}` must be [{names}], not {_shown(values)}")
        return [self._checked(key, value, -LARGEST, LARGEST) for value in values]

    def _checked(self, key: str, value: object, least: float, most: float) -> float:
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or (isinstance(value, float) and math.isnan(value))
        ):
            self.fail(f"`{key}` must be a number, not {_shown(value)}")
        if not least <= value <= most:
            bound = f"at least {least:g}" if value < least else f"at most {most:g}"
            self.fail(f"`{key}` must be {bound}, not {_shown(value)}")
        return float(value)
