"""How a model declares which of its fields are parameters, and where they may lie."""

import contextvars
import dataclasses
import functools
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool

from .checks import concrete, first, floats, nan_where_invalid, subscript
from .errors import InputError

_DOMAIN = "jaxcredit.domain"
_building_axes = contextvars.ContextVar("building_axes", default=False)


class Domain(NamedTuple):
    """What is declared of a field. The first five are as in `parameter`; the rest are for the library's own.

    - `fitted`: false for a term of a contract, which has bounds but is never fitted.
    - `fit_high`: where a fit stops, if that is short of `high`.
    - `shares`: the entries count only as shares of their sum, so a fit scales them to sum to 1.
    - `unless`: the name of a flag of the same module that lifts the bounds.
    - `ordered`: no entry may be below the one before it, as of a curve's times.
    """

    low: float | None = None
    high: float | None = None
    free: bool = True
    scale: float | None = None
    ndim: int = 0
    fitted: bool = True
    fit_high: float | None = None
    shares: bool = False
    unless: str | None = None
    ordered: bool = False

    @property
    def is_bounded(self) -> bool:
        return self.low is not None or self.high is not None

    def _holds(self, number: float) -> bool:
        return (self.low is None or number >= self.low) and (self.high is None or number <= self.high)

    def _in_order(self, values: Any) -> Any:
        return values.ndim == 0 or ~(values[..., 1:] < values[..., :-1]).any()

    def admits(self, name: str, value: Any) -> Bool[Array, "..."] | None:
        """Raise if a concrete value is out of bounds; of a traced one, say which entries are within them.

        A NaN passes, since it marks a failure of its own.
        """
        known = concrete(value)
        values = value if known is None else known
        if known is not None and known.size == 1 and self._holds(known.item()):
            return None  # the usual case before every plain call, in a tenth of NumPy's time
        outside: Any = False
        if self.low is not None:
            outside = values < self.low
        if self.high is not None:
            outside = outside | (values > self.high)
        if known is None:
            return ~outside & self._in_order(values) if self.ordered else ~outside
        if self.ordered and not self._in_order(known):
            raise InputError(f"{name} must be in increasing order, got {known}")
        if outside.any():
            at = first(outside)
            bounds = (("at least", self.low), ("at most", self.high))
            rule = " and ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)
            raise InputError(f"{name}{subscript(at)} must be {rule}, got {known[at]:g}")
        return None


def parameter(
    *,
    low: float | None = None,
    high: float | None = None,
    free: bool = True,
    scale: float | None = None,
    ndim: int = 0,
    **options: Any,
) -> Any:
    """Declare a field of a model as a parameter from `low` to `high`. Its numbers become a floating array.

    A value outside the bounds is an error, or NaN under `jit`, when the model is built and again when it is priced.

    - `free=False` marks a market input, which a fit moves only when asked to.
    - `scale` is the usual size of a parameter without bounds; by default, its starting value.
    - `ndim` counts the axes that the parameter has for one name: 1 for a list of knots.

    On a field that holds another module, it lets the fit reach that module's own parameters.
    Other options go to `equinox.field`.
    """
    if low is not None and high is not None and not low < high:
        raise InputError(f"a parameter's low bound ({low:g}) must be below its high bound ({high:g})")
    domain = Domain(low, high, free, scale, ndim)
    if options.get("static"):
        return declared(domain, **options)
    own_converter = options.pop("converter", None)

    def converter(value: Any) -> Any:
        given = value if own_converter is None else own_converter(value)
        if _building_axes.get():
            return given
        return _as_annotated(field.type, given, _converted(field.name, domain, given))

    field = declared(domain, converter=converter, **options)
    return field


def _are_axes(arguments: Any) -> bool:
    """Whether a constructor's arguments read as axes for `jax.vmap`: 0 throughout, or 0, 1 and -1 beside a None.

    A list of numbers is an array, and so no axis.
    """
    leaves = jax.tree.leaves(arguments, is_leaf=lambda node: node is None or _is_number_list(node))
    numbers = [leaf for leaf in leaves if is_numeric(leaf) or _is_number_list(leaf)]
    if not numbers or any(type(number) is not int or abs(number) > 1 for number in numbers):
        return False
    return not any(numbers) or any(leaf is None for leaf in leaves)


def _is_number_list(node: Any) -> bool:
    return type(node) is list and _shape_of(node) is not None


def _read_with_warning(module: Any, name: str) -> Any:
    """Axes are only ever flattened. One whose method is wanted is a model, and a gradient would skip its integers."""
    value = eqx.Module.__getattribute__(module, name)
    if name.startswith("_") or not callable(value) or _building_axes.get():
        return value
    for field in dataclasses.fields(module):
        is_real = field.type not in (int, "int") and field_domains(module).get(field.name) is not None
        if is_real and any(type(leaf) is int for leaf in jax.tree.leaves(vars(module).get(field.name))):
            warnings.warn(
                f"{type(module).__name__}.{field.name} holds an integer, which reads as an axis of jax.vmap and gets "
                "no gradient; write a parameter as a float, such as 0.0",
                stacklevel=2,
            )
            break
    return value


class AllowsAxes(type(eqx.Module)):  # type: ignore[misc]
    """A metaclass under which `MyModel(0, None)` keeps its integers: `jax.vmap` takes nothing else as `in_axes`."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        def built(as_axes: bool) -> Any:
            token = _building_axes.set(as_axes)
            try:
                return super(AllowsAxes, cls).__call__(*args, **kwargs)
            finally:
                _building_axes.reset(token)

        if not cls.__module__.startswith("jaxcredit.") and _are_axes((args, kwargs)):
            axes = built(as_axes=True)
            # A default value, or one that the constructor computed, may show that this is a model after all.
            if all(type(leaf) is int for leaf in jax.tree.leaves(axes) if is_numeric(leaf)):
                if cls.__getattribute__ is eqx.Module.__getattribute__:
                    cls.__getattribute__ = _read_with_warning  # type: ignore[method-assign,assignment]
                return axes
        return built(as_axes=False)


def declared(domain: Domain, **options: Any) -> Any:
    """A field that its class's own constructor checks and converts. Its domain is checked again when it is priced."""
    return eqx.field(metadata={_DOMAIN: domain}, **options)


if TYPE_CHECKING:  # any other function would look like a default value, which later fields must then have too
    from equinox import field as bounded
else:

    def bounded(
        *, low: float | None = None, high: float | None = None, increasing: bool = False, **options: Any
    ) -> Any:
        """A field that no fit moves, and that does not price if it is edited out of these bounds, or out of order."""
        return declared(Domain(low, high, fitted=False, ordered=increasing), **options)


def field_domains(node: Any) -> dict[str, Domain | None]:
    """The fields of a module that are not static, each with its domain if it declares one; none for anything else."""
    return _field_domains(node.__class__)


@functools.cache
def _field_domains(kind: Any) -> dict[str, Domain | None]:
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {field.name: field.metadata.get(_DOMAIN) for field in fields if not field.metadata.get("static")}


def is_numeric(value: Any) -> bool:
    """Whether a value is a real number or an array of them. A flag is not."""
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        return _is_real(value.dtype)
    return isinstance(value, int | float) and not isinstance(value, bool)


@functools.cache
def _is_real(dtype: Any) -> bool:
    return jax.dtypes.issubdtype(dtype, np.floating) or jax.dtypes.issubdtype(dtype, np.integer)


def _converted(name: str, domain: Domain, value: Any) -> Any:
    """Numbers as a checked array. Modules, flags and None, as in a filter or in `in_axes`, stay as they are."""
    if type(value) is dict:
        return {key: _converted(f"{name}[{key!r}]", domain, entry) for key, entry in value.items()}
    if type(value) in (list, tuple):
        if _shape_of(value) is None:
            return type(value)(_converted(f"{name}[{k}]", domain, entry) for k, entry in enumerate(value))
    elif not is_numeric(value):
        return value
    array = floats(name, value)
    valid = domain.admits(name, array) if domain.is_bounded else None
    return array if valid is None else nan_where_invalid(array, valid)


def _as_annotated(annotation: Any, given: Any, converted: Any) -> Any:
    """An `int` stays one. A `float` becomes a NumPy scalar, which is both an array and a float."""
    if annotation in (int, "int") and type(given) is int:
        return given
    if annotation in (float, "float") and isinstance(converted, np.ndarray) and converted.ndim == 0:
        return converted[()]
    return converted


def _shape_of(value: Any) -> tuple[int, ...] | None:
    """The shape of nested lists of numbers; None if they are empty or ragged, or hold anything else."""
    if type(value) not in (list, tuple):
        return np.shape(value) if is_numeric(value) else None
    shapes = [_shape_of(entry) for entry in value]
    if len(set(shapes)) != 1 or shapes[0] is None:
        return None
    return (len(value), *shapes[0])
