"""Optional members of an exported base, whose names a user's subclass may have taken for something else.

A subclass overrides a hook only with a member of the same form. A field of that name, or a method
with other arguments, is its own business: the library then uses the base's default.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx


class _HookProperty:
    """A property that gives way to a field of the same name, which `property` would refuse to store."""

    def __init__(self, getter: Callable[[Any], Any]):
        self._getter, self.__doc__ = getter, getter.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else self._getter(instance)


if TYPE_CHECKING:
    hook_property = property
else:
    hook_property = _HookProperty


def free_for_fields(subclass: type, names: tuple[str, ...]) -> None:
    """Call from `__init_subclass__`. A dataclass would take an inherited hook for the default of a field."""
    for name in set(names) & set(inspect.get_annotations(subclass)) - set(vars(subclass)):
        setattr(subclass, name, eqx.field())


@functools.cache
def is_taken(kind: Any, name: str) -> bool:
    """Whether a class uses the name of a hook for something that cannot stand in for it."""
    if any(field.name == name for field in dataclasses.fields(kind)):
        return True
    member, default = getattr(kind, name), _default(kind, name)
    if not (callable(member) and callable(default)):
        return callable(member) != callable(default)
    arguments = list(inspect.signature(default).parameters)
    if isinstance(inspect.getattr_static(kind, name), staticmethod | classmethod):
        arguments.remove("self")
    try:
        inspect.signature(member).bind(*arguments)
    except TypeError:
        return True
    return False


def _default(kind: Any, name: str) -> Any:
    bases = (base for base in reversed(kind.__mro__) if base.__module__.startswith("jaxcredit."))
    return next(getattr(base, name) for base in bases if name in vars(base))
