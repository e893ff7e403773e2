"""Names that a file spells in several ways, as a company beside its ticker. Any of the spellings finds the name."""

import collections
import sys
from collections.abc import Container, Iterable
from typing import SupportsIndex


class Spelled(str):
    """A name that knows its `spellings`, in the order to try them. It compares and prints as the plain text."""

    spellings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self  # so that str(name) keeps the other spellings


def spelled(name: str, texts: Iterable[str]) -> str:
    """The name with these spellings, after which its own is tried; plain text if there is no other."""
    if len(different := tuple(dict.fromkeys(filter(None, (*texts, name))))) < 2:
        return name
    result = Spelled(name)
    result.spellings = different
    return result


def spellings(name: str) -> tuple[str, ...]:
    return getattr(name, "spellings", (name,))


def spelled_as_in(known: Container[str], name: str) -> str:
    """The first spelling of a name that is `known`, or else the name itself."""
    return next((text for text in spellings(name) if text in known), name)


class Respelling:
    """Takes any spelling of one of `names` to that name. A spelling that two names share finds neither."""

    def __init__(self, names: Iterable[str]):
        own = {name: name for name in names}
        owners = collections.defaultdict(list)
        for name in own:
            for other in spellings(name):
                owners[other].append(name)
        self._names = {other: found[0] for other, found in owners.items() if len(found) == 1} | own

    def __call__(self, name: str) -> str:
        """Text that spells none of the names comes back as it is."""
        return self._names.get(spelled_as_in(self._names, name), name)


class Names(list[str]):
    """A list in which `index` and `in` take any spelling."""

    def index(self, name: str, start: SupportsIndex = 0, stop: SupportsIndex = sys.maxsize) -> int:
        return super().index(name if super().__contains__(name) else Respelling(self)(name), start, stop)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (isinstance(name, str) and super().__contains__(Respelling(self)(name)))
