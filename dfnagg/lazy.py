"""A dictionary in which the values that are dear are found when they are first read."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple


class Later(NamedTuple):
    """Stands for a value in a `LazyDict`."""

    find: Callable[[], Any]


class LazyDict(dict[str, Any]):
    """It is a `dict` so that `json` takes it, and its own `__iter__` keeps copies from bypassing `__getitem__`.

    >>> figures = LazyDict(cheap=1, dear=Later(lambda: 2))
    >>> found(extended(figures, more=3)), {**figures}
    ({'cheap': 1, 'more': 3}, {'cheap': 1, 'dear': 2})
    """

    if not TYPE_CHECKING:
        get, items, values, __eq__, __ne__ = Mapping.get, Mapping.items, Mapping.values, Mapping.__eq__, object.__ne__

        def pop(self, key, *default):
            self.get(key)
            return super().pop(key, *default)

    def __getitem__(self, key: str) -> Any:
        value = dict.__getitem__(self, key)
        if isinstance(value, Later):
            value = self[key] = value.find()
        return value

    def __iter__(self) -> Iterator[str]:
        return dict.__iter__(self)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def extended(mapping: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    """A copy with further entries, for which no value has to be found."""
    return LazyDict(dict.items(mapping), **more) if isinstance(mapping, LazyDict) else {**mapping, **more}


def found(mapping: Mapping[str, Any]) -> Mapping[str, Any]:
    """The entries whose values are known by now."""
    if not isinstance(mapping, LazyDict):
        return mapping
    return {key: value for key, value in dict.items(mapping) if not isinstance(value, Later)}
