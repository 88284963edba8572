"""Checked access to the tables of a TOML file: which keys they may and must have, and the types of their values.

Problem files and generator files both go through it, and so does a dictionary that is given in place of a file.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

from dfnagg.errors import InputError, quoted, suggestion

#: No length or factor that is meant is beyond this, and products of a few such numbers do not overflow.
LARGEST_SETTING = 1e25


class Settings:
    """One table of keys. A getter that is given no default requires its key.

    >>> Settings({"radus": 2}, "well 1").allow("radius", "rate")
    Traceback (most recent call last):
    dfnagg.errors.InputError: well 1: unknown key 'radus'; did you mean 'radius'?
    """

    def __init__(self, table: object, place: str = "") -> None:
        #: What messages start with. It is empty at the top of a file, or where `errors.about` names the place.
        self.place = place
        if not isinstance(table, Mapping):
            is_repeated = isinstance(table, list) and any(isinstance(item, Mapping) for item in table)
            advice = ", with a heading in single brackets" if is_repeated else ""
            self.fail(f"expected one table of keys{advice}, not {quoted(table)}")
        self.table: Mapping[str, Any] = table

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def fail(self, cause: str) -> NoReturn:
        """Refuse the table."""
        raise InputError(f"{self.place}: {cause}" if self.place else cause)

    def allow(self, *keys: str, advice: Mapping[str, str] | None = None) -> None:
        """Refuse any key but these. The message suggests the nearest one, unless there is `advice` for the key."""
        for key in self.table:
            if key not in keys:
                cure = advice[key] if advice and key in advice else suggestion(str(key), keys)
                self.fail(f"unknown key {quoted(key)}; {cure}")

    def require(self, *keys: str) -> None:
        """Refuse the table if it lacks one of these keys."""
        for key in keys:
            if key not in self:
                self.fail(f"the key {key!r} is missing")

    def only(self, keys: Iterable[str]) -> dict[str, Any]:
        """The values of those keys that the table has, unchecked."""
        return {key: self.table[key] for key in keys if key in self}

    def get(self, key: str, default: Any = None) -> Any:
        """A value of any type."""
        if default is None:
            self.require(key)
        return self.table.get(key, default)

    def tables(self, key: str) -> list[Mapping[str, Any]]:
        """The tables under the repeatable heading [[key]]. There may be none, and a lone table counts as one."""
        value = self.get(key, [])
        tables = list(value) if isinstance(value, list | tuple) else [value]
        if not all(isinstance(table, Mapping) for table in tables):
            self.fail(f"{key} must be tables, each headed [[{key}]]")
        return tables

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        """One of these words."""
        value = self.get(key, default)
        if value not in choices:
            word = value if isinstance(value, str) else quoted(value)
            self.fail(f"`{key}` cannot be {quoted(value)}; {suggestion(word, choices)}")
        return str(value)

    def number(
        self, key: str, default: float | None = None, least: float = -LARGEST_SETTING, most: float = LARGEST_SETTING
    ) -> float:
        """A number from `least` to `most`. The default need not be in that range."""
        if default is not None and key not in self:
            return default
        return self._checked_number(key, self.get(key), least, most)

    def positive(self, key: str, default: float | None = None) -> float:
        """A positive number."""
        if key in self and self.number(key) <= 0:
            self.fail(f"`{key}` must be positive, not {self.get(key)}")
        return self.number(key, default, least=1 / LARGEST_SETTING)

    def integer(self, key: str, default: int | None = None, least: int = 0, most: float = LARGEST_SETTING) -> int:
        """A whole number from `least` to `most`."""
        self.number(key, default, least, most)
        value = self.get(key, default)  # not the float, which would round a long seed
        if value != int(value):
            self.fail(f"`{key}` must be a whole number, not {value}")
        return int(value)

    def numbers(self, key: str, names: Sequence[str]) -> list[float]:
        """A list with one number for each of these names."""
        values = self.get(key)
        if not isinstance(values, list | tuple) or len(values) != len(names):
            self.fail(f"`{key}` must be [{', '.join(names)}], not {quoted(values)}")
        return [self._checked_number(key, value, -LARGEST_SETTING, LARGEST_SETTING) for value in values]

    def _checked_number(self, key: str, value: object, least: float, most: float) -> float:
        is_nan = isinstance(value, float) and math.isnan(value)
        if isinstance(value, bool) or not isinstance(value, int | float) or is_nan:
            self.fail(f"`{key}` must be a number, not {quoted(value)}")
        if value < least:
            self.fail(f"`{key}` must be at least {least:g}, not {quoted(value)}")
        if value > most:
            self.fail(f"`{key}` must be at most {most:g}, not {quoted(value)}")
        return float(value)
