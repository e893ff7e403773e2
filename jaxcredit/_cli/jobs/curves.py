"""Survival curves for each name of a file of quotes: stripped, or fitted by one model or several."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pydantic

from ..._calibration.curves.bootstrap import failure_message
from ..._calibration.curves.quotes import quote_kinds
from ..._calibration.curves.strip import strip
from ..._calibration.fit.calibrate import calibrate, model_quotes
from ..._calibration.fit.unknowns import describe, select
from ..._core.errors import CalibrationError, ConvergenceWarning
from ..._core.table import Table
from ..._io.plots import plot_curves, plot_lines
from ..._io.readers.quotes import with_rows
from ..._io.results import Results
from ..._market.dates import tenor_label
from ..._market.hazard import HazardCurve
from ..config import JobConfig, Section, nearest
from ..context import Context
from ..sections import ContractSection, DiscountSection, QuotedNames, QuotesSection
from ..sections.quotes import CURVE_FORMATS, quoted_names
from ._curve_models import ALIASES, MODELS, Guess

_FIRMS = {"merton", "black-cox", "gamma", "ig", "cmy", "vg"}


class FirmSection(Section):
    """The barrier (for Merton, the debt) as a share of the firm's value, and the payout rate of the Levy models."""

    barrier: float = pydantic.Field(default=0.5, gt=0, lt=1)
    payout: float = pydantic.Field(default=0.0, ge=-1, le=1)


class Config(JobConfig):
    quotes: QuotesSection
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    models: list[str] = pydantic.Field(["bootstrap"], min_length=1)
    firm: FirmSection = FirmSection()

    @pydantic.field_validator("models")
    @classmethod
    def _known(cls, models: list[str]) -> list[str]:
        known, spelt = ["bootstrap", *MODELS], (name.lower().replace("_", "-") for name in models)
        names = [ALIASES.get(name, name) for name in spelt]
        for name in names:
            if name not in known:
                hint = nearest(name, known)
                raise ValueError(f"unknown model {name!r}; {hint}" + f" There are {', '.join(known)}" * ("?" in hint))
        return list(dict.fromkeys(names))


class _ModelFit(NamedTuple):
    """One model on all names. Arrays are names by tenors, and NaN for a name that failed."""

    spreads: np.ndarray
    survival: np.ndarray
    status: list[str]
    failures: list[str]
    parameters: dict[str, np.ndarray]


def _par_spreads(market: QuotedNames, curves: HazardCurve) -> Any:
    """NaN for a name with no curve. On a coupon of zero, a model's quote is the par spread."""
    return model_quotes(eqx.tree_at(lambda cds: cds.coupon, market.cds, np.zeros(())), curves, market.discount)


def _stripped(market: QuotedNames) -> _ModelFit:
    quotes: Any = market.quotes
    quoted: Any = market.quoted
    kinds = np.broadcast_to(quotes.kind, quotes.spreads.shape)
    masks = quote_kinds(quotes.kind, kinds.shape)
    curves, codes = strip(market.cds, quotes.spreads, market.discount, quoted, masks, market.negative)
    status = np.asarray(codes)
    failed = np.asarray(status.any(axis=1))
    failures = [
        failure_message(
            tenor_label(quotes.tenors[j]), quotes.names[k], kinds[k, j], quotes.spreads[k, j], int(status[k, j])
        )
        for k, j in zip(np.flatnonzero(failed), (status[failed] != 0).argmax(axis=1), strict=True)
    ]
    spreads, survival = _par_spreads(market, curves), curves.survival(market.cds.maturity)
    words = ["no curve" if bad else "stripped" for bad in failed]
    return _ModelFit(np.asarray(spreads), np.asarray(survival), words, failures, {})


def _fitted(name: str, market: QuotedNames, firm: FirmSection) -> _ModelFit:
    quotes, maturities = market.quotes, np.asarray(market.cds.maturity)
    spreads, quoted = np.nan_to_num(quotes.spreads), quotes.quoted
    filled = np.where(quoted, spreads, spreads.sum(axis=1, keepdims=True) / np.maximum(quoted.sum(axis=1), 1)[:, None])
    hazards = np.clip(filled / (1 - np.reshape(market.recovery, (-1, 1))), 1e-5, 50)
    rate = -np.log(float(market.discount.factor(maturities[-1]))) / maturities[-1]
    start = MODELS[name].start(Guess(maturities, hazards, firm.barrier, rate, firm.payout))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # each is a failure, by name
        fit = calibrate(
            start, market.cds, spreads, market.discount, weights=quoted, starts=MODELS[name].starts, max_steps=1000
        )
    leaves, values, parameters = describe(start), jax.tree.leaves(fit.model), {}
    for index in select(leaves, None, ()):
        value, label = np.asarray(values[index]), leaves[index].path[-1]
        if value.ndim == 1:
            parameters[label] = value
        else:
            parameters |= {
                f"hazard {tenor_label(years)}": column for years, column in zip(quotes.tenors, value.T, strict=True)
            }
    failures = [
        f"{name} on {who}: {word}" for who, word in zip(quotes.names, fit.status, strict=True) if word != "converged"
    ]
    survival = np.asarray(fit.model.survival(maturities))
    return _ModelFit(spreads + np.asarray(fit.residuals), survival, fit.status, failures, parameters)


def _rmse(market: QuotedNames, outcome: _ModelFit) -> np.ndarray:
    quoted = market.quotes.quoted
    errors = np.where(quoted, outcome.spreads - market.quotes.spreads, 0.0)
    return 1e4 * np.sqrt((errors**2).sum(axis=1) / np.maximum(quoted.sum(axis=1), 1))


def _curve_table(market: QuotedNames, outcomes: dict[str, _ModelFit], as_quoted: dict[str, np.ndarray]) -> Table:
    quotes, widths = market.quotes, np.diff(np.asarray(market.cds.maturity), prepend=0.0)
    survival = np.concatenate([outcome.survival for outcome in outcomes.values()])
    with np.errstate(divide="ignore", invalid="ignore"):
        hazards = np.diff(-np.log(survival), prepend=0.0) / widths
    columns = {
        "name": np.tile(np.repeat(quotes.names, quotes.tenors.size), len(outcomes)),
        "model": np.repeat(list(outcomes), quotes.spreads.size),
        "tenor": [tenor_label(years) for years in quotes.tenors] * len(survival),
        **{name: np.tile(values, len(outcomes)) for name, values in as_quoted.items()},
        "quote_bp": 1e4 * np.tile(quotes.spreads.ravel(), len(outcomes)),
        "model_bp": 1e4 * np.ravel([outcome.spreads for outcome in outcomes.values()]),
        "hazard": hazards.ravel(),
        "survival": survival.ravel(),
    }
    return Table(columns, title="Curves", formats=CURVE_FORMATS)


def _fit_tables(market: QuotedNames, outcomes: dict[str, _ModelFit]) -> dict[str, Table]:
    summary: list[dict[str, Any]] = []
    fits: list[dict[str, Any]] = []
    parameters: list[dict[str, Any]] = []
    for model, outcome in outcomes.items():
        rmse = _rmse(market, outcome)
        found = rmse[np.isfinite(rmse)]
        median, worst = (np.median(found), found.max()) if found.size else (None, None)
        counts = {"model": model, "names": rmse.size - len(outcome.failures), "failed": len(outcome.failures)}
        summary.append(counts | {"median_rmse_bp": median, "worst_rmse_bp": worst})
        for k, name in enumerate(market.quotes.names):
            fits.append({"name": name, "model": model, "rmse_bp": rmse[k], "status": outcome.status[k]})
            parameters += [
                {"name": name, "model": model, "parameter": label, "value": values[k]}
                for label, values in outcome.parameters.items()
            ]
    return {
        "summary": Table.from_rows(
            summary, title="Fit by model", formats={"median_rmse_bp": ".3f", "worst_rmse_bp": ".3f"}
        ),
        "fits": Table.from_rows(fits, title="Fit by name", formats={"rmse_bp": ".3f"}),
        "parameters": Table.from_rows(parameters, title="Fitted parameters"),
    }


def _answer(given: QuotedNames, market: QuotedNames, outcomes: dict[str, _ModelFit]) -> list[str]:
    sentences, count = [], len(given.quotes.names)
    if "bootstrap" in outcomes:
        sentences.append(f"Names stripped: {outcomes['bootstrap'].status.count('stripped'):,} of {count:,}.")
    errors = {name: _rmse(market, one) for name, one in outcomes.items() if name not in ("bootstrap", "spline")}
    medians = {name: np.nanmedian(rmse) for name, rmse in errors.items() if np.isfinite(rmse).any()}
    if medians:
        best = min(medians, key=lambda name: medians[name])
        lead = f"The closest parametric model is {best}, with" if len(medians) > 1 else f"The {best} model has"
        sentences.append(f"{lead} a median error of {medians[best]:.2f} bp.")
    fitted = min(len(market.quotes.names) - len(one.failures) for one in outcomes.values())
    return sentences or [f"Names fitted: {fitted:,} of {count:,}."]


def _no_curve(failures: list[str]) -> CalibrationError:
    return CalibrationError(failures[0] + f" ({len(failures) - 1} more fail too)" * (len(failures) > 1))


def _in_par_spreads(
    market: QuotedNames, contract: ContractSection
) -> tuple[QuotedNames, dict[str, np.ndarray], list[str]]:
    """The names that can be stripped, with the par spreads of their curves; their own quotes; and why others fail."""
    if market.all_par:
        return market, {}, []
    stripped = _stripped(market)
    if not (rows := [k for k, word in enumerate(stripped.status) if word == "stripped"]):
        raise _no_curve(stripped.failures)
    recovery = market.recovery[rows] if np.ndim(market.recovery) else market.recovery
    par = dataclasses.replace(market.quotes, spreads=market.par_quotes(stripped.spreads), kind="par")
    as_quoted = {name: values.reshape(par.spreads.shape)[rows].ravel() for name, values in market.as_quoted().items()}
    return (
        quoted_names(with_rows(par, rows), recovery, contract, market.discount, market.negative),
        as_quoted,
        stripped.failures,
    )


def run(config: Config, context: Context) -> Results:
    given = config.quotes.market(context, config.contract, config.discount)
    market, as_quoted, unstripped = _in_par_spreads(given, config.contract)
    quotes = market.quotes
    outcomes = {
        name: _stripped(market) if name == "bootstrap" else _fitted(name, market, config.firm) for name in config.models
    }
    failures = unstripped + [failure for outcome in outcomes.values() for failure in outcome.failures]
    if all(np.isnan(outcome.spreads).all() for outcome in outcomes.values()):
        raise _no_curve(failures)
    tables = {} if config.models == ["bootstrap"] else _fit_tables(market, outcomes)
    tables["curves"] = _curve_table(market, outcomes, as_quoted)
    figures = {}
    if len(outcomes) > 1:
        errors = {
            name: np.sort(_rmse(market, one)) for name, one in outcomes.items() if name not in ("bootstrap", "spline")
        }
        ranks = np.arange(len(quotes.names)) + 1
        figures["Fit errors by model"] = plot_lines(ranks, errors, "names, from the best fitted", "RMSE, bp")
        figures["Fit errors by model"].axes[0].set_yscale("symlog", linthresh=1.0, subs=range(2, 10))
        figures["Fit errors by model"].axes[0].yaxis.set_major_formatter("{x:g}")
    for name, outcome in outcomes.items():
        figure = plot_curves(quotes.tenors, quotes.spreads, outcome.spreads, names=quotes.names)
        figures[f"Curves against quotes: {name}"] = figure
    conventions = [config.contract.description, "The hazard is the mean rate since the tenor before."]
    if as_quoted:
        conventions.append(
            "The quote is the par spread of the curve stripped from the quotes; models are fitted to it."
        )
    if _FIRMS & set(outcomes):
        conventions.append(
            f"A firm's barrier or debt is {config.firm.barrier:.0%} of its value, which grows at the zero rate "
            "to the last tenor, less any payout."
        )
    detail = ("fits", "parameters", "curves") if len(outcomes) > 1 else ("parameters", "curves") * (len(tables) > 1)
    answer, date = _answer(given, market, outcomes), config.contract.trade_date or quotes.date
    return Results(tables, figures, conventions, failures, detail=detail, answer=answer, date=date)
