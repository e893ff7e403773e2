"""Survival curves for each name of a file of quotes: stripped, or fitted by one model or several."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pydantic

from ..._calibration.curves.bootstrap import failure_message
from ..._calibration.curves.strip import strip
from ..._calibration.fit.calibrate import calibrate, model_quotes
from ..._calibration.fit.unknowns import describe, select
from ..._core.errors import CalibrationError
from ..._core.table import Table
from ..._io.plots import plot_curves, plot_lines
from ..._io.results import Results
from ..._market.dates import tenor_label
from ..config import JobConfig, Section, nearest
from ..context import Context
from ..sections import ContractSection, DiscountSection, QuotedNames, QuotesSection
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


def _stripped(market: QuotedNames) -> _ModelFit:
    quotes: Any = market.quotes
    quoted: Any = market.quoted
    curves, codes = strip(market.cds, quotes.spreads, market.discount, quoted, "spreads", market.negative)
    status = np.asarray(codes)
    failed = np.asarray(status.any(axis=1))
    failures = [
        failure_message(
            tenor_label(quotes.tenors[j]), quotes.names[k], "spreads", quotes.spreads[k, j], int(status[k, j])
        )
        for k, j in zip(np.flatnonzero(failed), (status[failed] != 0).argmax(axis=1), strict=True)
    ]
    spreads, survival = model_quotes(market.cds, curves, market.discount), curves.survival(market.cds.maturity)
    words = ["no curve" if bad else "stripped" for bad in failed]
    return _ModelFit(np.asarray(spreads), np.asarray(survival), words, failures, {})


def _fitted(name: str, market: QuotedNames, firm: FirmSection) -> _ModelFit:
    quotes, maturities = market.quotes, np.asarray(market.cds.maturity)
    spreads, quoted = np.nan_to_num(quotes.spreads), quotes.quoted
    filled = np.where(quoted, spreads, spreads.sum(axis=1, keepdims=True) / np.maximum(quoted.sum(axis=1), 1)[:, None])
    hazards = np.clip(filled / (1 - np.reshape(market.recovery, (-1, 1))), 1e-5, 50)
    rate = -np.log(float(market.discount.factor(maturities[-1]))) / maturities[-1]
    start = MODELS[name].start(Guess(maturities, hazards, firm.barrier, rate, firm.payout))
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


def _curve_table(market: QuotedNames, outcomes: dict[str, _ModelFit]) -> Table:
    quotes, widths = market.quotes, np.diff(np.asarray(market.cds.maturity), prepend=0.0)
    survival = np.concatenate([outcome.survival for outcome in outcomes.values()])
    with np.errstate(divide="ignore", invalid="ignore"):
        hazards = np.diff(-np.log(survival), prepend=0.0) / widths
    columns = {
        "name": np.tile(np.repeat(quotes.names, quotes.tenors.size), len(outcomes)),
        "model": np.repeat(list(outcomes), quotes.spreads.size),
        "tenor": [tenor_label(years) for years in quotes.tenors] * len(survival),
        "quote_bp": 1e4 * np.tile(quotes.spreads.ravel(), len(outcomes)),
        "model_bp": 1e4 * np.ravel([outcome.spreads for outcome in outcomes.values()]),
        "hazard": hazards.ravel(),
        "survival": survival.ravel(),
    }
    return Table(
        columns, title="Curves", formats={"quote_bp": ".2f", "model_bp": ".2f", "hazard": ".6f", "survival": ".6f"}
    )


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


def run(config: Config, context: Context) -> Results:
    market = config.quotes.market(context, config.contract, config.discount)
    quotes = market.quotes
    outcomes = {
        name: _stripped(market) if name == "bootstrap" else _fitted(name, market, config.firm) for name in config.models
    }
    failures = [failure for outcome in outcomes.values() for failure in outcome.failures]
    if all(np.isnan(outcome.spreads).all() for outcome in outcomes.values()):
        raise CalibrationError(failures[0] + f" ({len(failures) - 1} more fail too)" * (len(failures) > 1))
    tables = {} if config.models == ["bootstrap"] else _fit_tables(market, outcomes)
    tables["curves"] = _curve_table(market, outcomes)
    figures = {}
    if len(outcomes) > 1:
        errors = {
            name: np.sort(_rmse(market, one)) for name, one in outcomes.items() if name not in ("bootstrap", "spline")
        }
        ranks = np.arange(len(quotes.names)) + 1
        figures["Fit errors by model"] = plot_lines(ranks, errors, "names, from the best fitted", "RMSE, bp")
        figures["Fit errors by model"].axes[0].set_yscale("symlog", linthresh=1.0)
    for name, outcome in outcomes.items():
        figure = plot_curves(quotes.tenors, quotes.spreads, outcome.spreads, names=quotes.names)
        figures[f"Curves against quotes: {name}"] = figure
    conventions = [config.contract.description, "The hazard is the mean rate since the tenor before."]
    if _FIRMS & set(outcomes):
        conventions.append(
            f"A firm's barrier or debt is {config.firm.barrier:.0%} of its value, which grows at the zero rate "
            "to the last tenor, less any payout."
        )
    detail = ("fits", "parameters", "curves") if len(outcomes) > 1 else ("parameters", "curves") * (len(tables) > 1)
    return Results(tables, figures, conventions, failures, detail=detail)
