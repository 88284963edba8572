"""A dictionary in which costly values are computed when they are first read."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple


class Later(NamedTuple):
    """A value of a `LazyDict` that is yet to be computed."""

    compute: Callable[[], Any]


class LazyDict(dict[str, Any]):
    """A dictionary that replaces each `Later` value by its result on first reading.

    It is a `dict` so that `json` takes it. Its own `__iter__` keeps copies from bypassing `__getitem__`.

    >>> figures = LazyDict(cheap=1, costly=Later(lambda: 2))
    >>> known_entries(extended(figures, more=3)), {**figures}
    ({'cheap': 1, 'more': 3}, {'cheap': 1, 'costly': 2})
    """

    if not TYPE_CHECKING:
        # Unlike those of dict, these read through `__getitem__`.
        get = Mapping.get
        items = Mapping.items
        values = Mapping.values
        __eq__ = Mapping.__eq__
        __ne__ = object.__ne__

        def pop(self, key, *default):
            self.get(key)
            return super().pop(key, *default)

    def __getitem__(self, key: str) -> Any:
        value = dict.__getitem__(self, key)
        if isinstance(value, Later):
            value = self[key] = value.compute()
        return value

    def __iter__(self) -> Iterator[str]:
        return dict.__iter__(self)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def extended(mapping: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    """A copy with further entries, for which no value has to be computed."""
    return LazyDict(dict.items(mapping), **more) if isinstance(mapping, LazyDict) else {**mapping, **more}


def known_entries(mapping: Mapping[str, Any]) -> Mapping[str, Any]:
    """The entries whose values are known by now."""
    if not isinstance(mapping, LazyDict):
        return mapping
    return {key: value for key, value in dict.items(mapping) if not isinstance(value, Later)}
