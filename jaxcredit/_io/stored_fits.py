"""A fit as the arguments that a file holds. Parameters go by their names, and never by their places in a model."""

from typing import Any

import jax
import numpy as np

from .._calibration.fit.outline import Outline
from .._calibration.fit.result import CONVERGED, NOT_UNIQUE, STATUS, Fit, parts_of
from .._calibration.fit.uncertainty import FLAGS, Uncertainty
from .._calibration.fit.unknowns import describe
from .._core.errors import InputError
from .._core.labels import stored_labels
from .._core.trees import is_dynamic


def _paths(model: Any) -> list[str]:
    return [".".join(leaf.path) for leaf in describe(model)]


def fit_arguments(fit: Fit[Any]) -> dict[str, Any]:
    """No constructor takes models that are stacked as `jax.vmap` stacks, so those are stored one a row."""
    (uncertainty, outline), batch = parts_of(fit), np.shape(fit.rmse)
    leaves = jax.tree.leaves(fit.model)
    is_stack = bool(batch) and (outline.stacked or len(batch) > outline.batch_axes)
    if is_stack:
        model = [jax.tree.map(lambda x, at=at: x[at] if is_dynamic(x) else x, fit.model) for at in np.ndindex(batch)]
        leaves = jax.tree.leaves(model[0])
    shapes = zip(_paths(fit.model), leaves, outline.shapes, strict=True)
    return {
        **({"models": model} if is_stack else {"model": fit.model}),
        **{name: getattr(fit, name) for name in ("residuals", "rmse", "steps", "status", "differentiable")},
        "parameters": list(outline.paths),
        "shapes_in_a_row": {path: list(own) for path, leaf, own in shapes if np.shape(leaf) != own},
        "batch_axes": outline.batch_axes,
        "shared": outline.joint,
        "names": stored_labels(outline.names),
        "quote_labels": [stored_labels(labels) for labels in outline.quotes],
        "flags": FLAGS[np.asarray(uncertainty.flags)].tolist(),
        "noise": {name: getattr(uncertainty, name) for name in ("errors", "loadings", "loose", "units")},
    }


def _codes(what: str, words: Any, known: np.ndarray) -> Any:
    given = np.asarray(words)
    if not np.isin(given, known).all():
        raise InputError(f"a fit's {what} must be one of {', '.join(map(repr, dict.fromkeys(known.tolist())))}")
    return np.asarray(np.argmax(given[..., None] == known[(None,) * given.ndim], axis=-1))


def _stack(models: list[Any], batch: tuple[int, ...]) -> Any:
    def stacked(*rows: Any) -> Any:
        return np.reshape(rows, batch + np.shape(rows[0])) if is_dynamic(rows[0]) else rows[0]

    return jax.tree.map(stacked, *models)


def stored_fit(**stored: Any) -> Fit[Any]:
    """The inverse of `fit_arguments`."""
    code: Any = _codes("status", stored["status"], STATUS)
    code = np.where((code == CONVERGED) & ~np.asarray(stored["differentiable"]), NOT_UNIQUE, code)
    is_stack = "models" in stored
    one = stored["models"][0] if is_stack else stored["model"]
    paths, own = _paths(one), stored["shapes_in_a_row"]
    outline = Outline(
        paths=tuple(stored["parameters"]),
        fitted=tuple(map(paths.index, stored["parameters"])),
        shapes=tuple(tuple(own.get(path, np.shape(x))) for path, x in zip(paths, jax.tree.leaves(one), strict=True)),
        batch_axes=stored["batch_axes"],
        stacked=is_stack and (stored["batch_axes"] > 0 and not own),
        joint=stored["shared"],
        names=stored["names"] and tuple(stored["names"]),
        quotes=tuple(labels and tuple(labels) for labels in stored["quote_labels"]),
    )
    uncertainty = Uncertainty(**stored["noise"], flags=_codes("flag", stored["flags"], FLAGS))
    model = _stack(stored["models"], code.shape) if is_stack else one
    fit = Fit(model, stored["residuals"], stored["rmse"], stored["steps"], code, uncertainty, outline)
    _check_shapes(fit, code.shape)
    return fit


def _check_shapes(fit: Fit[Any], batch: tuple[int, ...]) -> None:
    (uncertainty, outline), leaves = parts_of(fit), jax.tree.leaves(fit.model)
    rows, residuals = (*batch, len(fit.parameters)), jax.tree.leaves(fit.residuals)
    agree = [
        np.shape(fit.rmse) == np.shape(fit.steps) == batch,
        all(np.shape(part)[: len(rows)] == rows for part in uncertainty),
        all(np.shape(leaves[index]) == batch + outline.shapes[index] for index in outline.fitted),
        all(np.shape(part)[: len(batch)] == batch for part in residuals) and len(residuals) == len(outline.quotes),
        fit.names is None or (len(fit.names),) == batch[:1],
    ]
    if not all(agree):
        raise InputError("it is damaged: the parts of a fit differ in their numbers of rows or parameters")
