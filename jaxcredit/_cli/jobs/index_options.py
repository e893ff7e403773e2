"""VG with one nu, fitted to the options of one index or several, beside flat Black."""

import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic

from ..._calibration.curves.quotes import convert_quote
from ..._calibration.fit.calibrate import calibrate
from ..._calibration.fit.result import Fit
from ..._core.errors import InputError
from ..._core.table import Table
from ..._instruments.options.implied_volatility import implied_volatility
from ..._instruments.options.option import IndexOption
from ..._instruments.swaps.index import CDSIndex
from ..._instruments.verbs import par_spread, present_value
from ..._io.plots import axes, finished, label
from ..._io.results import Results
from ..._market.hazard import FlatHazard
from ..._models.spreads.spread_models import Black, LevySpread
from ..._processes.multivariate import MultivariateVG
from ..config import JobConfig, Section
from ..context import Context
from ..sections import ContractSection, DiscountSection, Share, Years

_HEADINGS = {
    f"{model}_{unit}": f"{words} {figure}"
    for model, words in (("market", "Market"), ("vg", "VG"), ("black", "Black"))
    for unit, figure in (("bp", "price"), ("pct", "volatility"))
}


class OptionsSection(Section):
    """The terms that all the options share."""

    expiry: Years | Annotated[datetime.date, pydantic.Strict()]
    tenor: Years = 5.0
    coupon_bp: float = pydantic.Field(100.0, ge=0)
    recovery: Share = 0.4
    strike_type: Literal["spread", "price", "running"] = "spread"
    underlying: Literal["spread", "price"] = "spread"
    correlation: float | list[list[float]] | None = None


class IndexSection(Section):
    """One index and its smile. Strikes are in basis points, or prices such as 102.5."""

    name: str
    spread_bp: pydantic.PositiveFloat
    strikes: list[pydantic.PositiveFloat] = pydantic.Field(min_length=3)
    volatilities_pct: list[pydantic.PositiveFloat]

    @pydantic.model_validator(mode="after")
    def _one_a_strike(self) -> Self:
        if len(self.strikes) != len(self.volatilities_pct):
            raise ValueError("strikes and volatilities_pct must have the same length")
        return self


class Config(JobConfig):
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    options: OptionsSection
    indices: list[IndexSection] = pydantic.Field(min_length=1)


def _padded(rows: list[list[float]]) -> np.ndarray:
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row)), mode="edge") for row in rows])


def run(config: Config, context: Context) -> Results:
    terms, indices = config.options, config.indices
    discount, names = config.discount.curve(context, config.contract.trade_date), [index.name for index in indices]
    swap = {"coupon": terms.coupon_bp / 1e4, "recovery": terms.recovery, "convention": config.contract.convention}
    index = CDSIndex(config.contract.schedule(terms.tenor), **swap)  # type: ignore[arg-type]
    curves = FlatHazard(convert_quote(index, discount, spread=[one.spread_bp / 1e4 for one in indices]).flat_hazard)
    strikes, quoted = (
        _padded([one.strikes for one in indices]),
        _padded([one.volatilities_pct for one in indices]) / 100,
    )
    used = np.arange(strikes.shape[1])[None] < np.array([len(one.strikes) for one in indices])[:, None]
    unit = 100 if terms.strike_type == "price" else 1e4
    payers = IndexOption(index, terms.expiry, strikes / unit, strike_type=terms.strike_type)
    prices = present_value(payers, Black(curves, quoted, underlying=terms.underlying), discount)

    start = MultivariateVG(np.full(len(names), 0.4), 0.3, 0.2)
    flat = Black(curves, np.full((len(names), 1), 0.5))
    vg: Fit[Any] = calibrate(LevySpread(curves, start), payers, prices, discount, weights=used)
    black = calibrate(flat, payers, prices, discount, weights=used)
    process, errors = vg.model.process, {"vg": np.asarray(vg.residuals), "black": np.asarray(black.residuals)}
    smiles = {}
    for name, error in errors.items():
        try:
            smiles[name] = 100 * implied_volatility(
                payers, curves, prices + error, discount, underlying=terms.underlying
            )
        except ValueError as fault:
            context.note(f"The {name} prices are not shown as volatilities: {fault}")

    parameters: dict[str, Any] = {
        "index": names,
        "forward_bp": 1e4 * par_spread(payers, curves, discount)[:, 0],
        "sigma": process.sigma,
        "nu": np.full(len(names), process.nu),
        "theta": process.theta,
        "black_volatility": black.model.volatility[:, 0],
        **{f"{name}_rmse_bp": 1e4 * np.sqrt(np.mean(error**2, axis=1, where=used)) for name, error in errors.items()},
    }
    columns = {
        "strike": strikes,
        "market_bp": 1e4 * prices,
        **{f"{n}_bp": 1e4 * (prices + e) for n, e in errors.items()},
    }
    columns |= {"market_pct": 100 * quoted, **{f"{name}_pct": smile for name, smile in smiles.items()}}
    tables = {
        "parameters": Table(parameters, title="Fitted parameters", formats=dict.fromkeys(parameters, ".4g")),
        "options": Table(
            {"index": np.repeat(names, used.sum(axis=1)), **{n: np.asarray(v)[used] for n, v in columns.items()}},
            title="Payer prices and implied volatilities",
            formats=dict.fromkeys(columns, ".2f"),
        ),
    }
    if terms.correlation is not None:
        if len(set(names) - {"index"}) < len(names):
            raise InputError("to match a correlation, give each index a name of its own, other than 'index'")
        matrix = np.asarray(process.matched(terms.correlation).brownian_correlation)
        rows = {"index": names, **dict(zip(names, matrix, strict=True))}
        tables["correlation"] = Table(rows, title="Brownian correlation", formats=dict.fromkeys(names, ".4f"))

    figures = {}
    for row, name in enumerate(names[:8]):
        ax, order = (
            axes(None, "strike, % of par" if unit == 100 else "strike, bp", f"{terms.underlying} volatility, %"),
            np.argsort(strikes[row]),
        )
        ax.plot(strikes[row], 100 * quoted[row], "ko", markersize=4, label="market")
        for model, smile in smiles.items():
            ax.plot(
                strikes[row, order], np.asarray(smile)[row, order], label=label({"vg": "VG"}.get(model, "flat Black"))
            )
        figures[f"Smile of {name}"] = finished(ax)
    return Results(
        tables,
        figures,
        [
            config.contract.description,
            "Each index has the flat hazard of its quoted spread. Options do not knock out, and the forward includes "
            "front-end protection. Both fits minimise squared price errors, in basis points of notional.",
        ],
        [f"the {name} fit is {fit.status}" for name, fit in (("VG", vg), ("Black", black)) if not fit.converged],
        units={"strike": "percent of par" if unit == 100 else "basis points"},
        answer=[
            f"On {name}, VG fits the payers' prices to an RMSE of {fitted:.2f} bp, and flat Black to {plain:.2f} bp."
            for name, fitted, plain in zip(
                names[:4], parameters["vg_rmse_bp"], parameters["black_rmse_bp"], strict=False
            )
        ],
        date=config.contract.trade_date,
        headings=_HEADINGS | {name: name for name in names if terms.correlation is not None and name not in columns},
    )
