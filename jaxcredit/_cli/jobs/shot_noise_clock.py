"""Shot-noise clocks fitted to the tranche quotes of one index."""

from typing import Annotated

import jax
import numpy as np
import pydantic

from ..._calibration.curves.bootstrap import bootstrap
from ..._calibration.fit.calibrate import calibrate
from ..._core.errors import InputError
from ..._core.table import Table
from ..._instruments.portfolio.planned_tranche import tranche_label
from ..._instruments.portfolio.tranche import Tranche
from ..._instruments.swaps.cds import CDS
from ..._io.plots import plot_lines, plot_loss_distribution
from ..._io.results import Results
from ..._market.swap_dates import INDEX_ROLL
from ..._models.pools.pool import LargePool, Pool
from ..._models.shot_noise.time_changed import TimeChanged
from ..._risk.pool_loss import pool_loss
from ..config import JobConfig, Section
from ..context import Context
from ..sections import ContractSection, DiscountSection, Share, TranchesSection
from ._clocks import ClockSection, distinct


class IndexSection(Section):
    """Identical names on the flat hazard of the index spread; without `size`, a large pool."""

    spread_bp: pydantic.PositiveFloat | None = None
    recovery: Share = 0.4
    size: pydantic.PositiveInt | None = None


class FitSection(Section):
    fixed: list[str] = ["intensity"]
    starts: pydantic.PositiveInt = 1
    max_steps: pydantic.PositiveInt = 300


class Config(JobConfig):
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    index: IndexSection = IndexSection()
    tranches: TranchesSection
    clocks: Annotated[list[ClockSection], pydantic.Field(min_length=1), pydantic.AfterValidator(distinct)]
    fit: FitSection = FitSection()


def run(config: Config, context: Context) -> Results:
    quotes, index, convention = (
        config.tranches.read(context, config.contract.trade_date),
        config.index,
        config.contract.convention,
    )
    discount = config.discount.curve(context, config.contract.trade_date)
    schedule = config.contract.schedule([config.tranches.tenor], INDEX_ROLL)
    if not (spread := index.spread_bp / 1e4 if index.spread_bp else quotes.index_spread):
        raise InputError("the key index.spread_bp is missing, and the tranche quotes hold no index spread")
    curve = bootstrap(CDS(schedule, recovery=index.recovery, convention=convention), [spread], discount)
    terms = {"recovery": index.recovery}
    pool = LargePool(curve, **terms) if index.size is None else Pool.homogeneous(curve, index.size, **terms)
    tranches = Tranche(quotes.attach, quotes.detach, schedule, coupon=quotes.coupon, convention=convention)
    labels = [tranche_label(*strikes) for strikes in zip(quotes.attach, quotes.detach, strict=True)]
    sizes = np.maximum(np.abs(quotes.quotes), 1e-3)
    errors, fits, parameters, ratios, losses = [], [], [], {}, {}
    for section in config.clocks:
        start, name = TimeChanged(pool, section.clock()), section.label
        fit = calibrate(start, tranches, quotes.quotes, discount, weights=sizes**-2, **config.fit.model_dump())
        residuals, clock = np.asarray(fit.residuals), fit.model.clock
        ratios[name] = 100 * residuals / sizes
        for label, coupon, quote, error in zip(labels, quotes.coupon, quotes.quotes, residuals, strict=True):
            figures = {"market_bp": 1e4 * quote, "model_bp": 1e4 * (quote + error), "error_bp": 1e4 * error}
            errors.append({"clock": name, "tranche": label, "quote": "upfront" if coupon else "spread", **figures})
        dependence = {"tail_dependence": clock.lower_tail_dependence(), "kendall_tau": clock.kendall_tau()}
        fits.append(
            {"clock": name, "status": fit.status, "rmse_pct": np.sqrt(np.mean(ratios[name] ** 2)), **dependence}
        )
        for path, value in jax.tree.leaves_with_path(clock):
            parameters.append({"clock": name, "parameter": jax.tree_util.keystr(path)[1:], "value": value})
        losses[name] = pool_loss(fit.model, float(schedule.maturity[0]), steps=None if index.size else 125)
    tables = {
        "tranches": Table.from_rows(errors, title="Model against market", formats=dict.fromkeys(figures, ".2f")),
        "fits": Table.from_rows(fits, title="Fits", formats={"rmse_pct": ".1f", **dict.fromkeys(dependence, ".4f")}),
        "parameters": Table.from_rows(parameters, title="Fitted clocks"),
    }
    plots = {
        "Errors of the fits": plot_lines(labels, ratios, "tranche", "model less market, % of the quote"),
        "Loss at maturity": plot_loss_distribution(losses),
    }
    conventions = [
        config.contract.description,
        "A quote is a clean upfront where the coupon is not zero, else a par spread; both are shown in basis points.",
        "Each fit minimises the squared relative errors, whose root mean square is the RMSE. The index spread is "
        "matched exactly. Rescaling clock time changes no price, so by default the intensity is held.",
    ]
    best = min(fits, key=lambda fit: np.nan_to_num(fit["rmse_pct"], nan=np.inf))
    answer = f"The closest fit is {best['clock']}, with an RMSE of {best['rmse_pct']:.1f}% of the {len(labels)} quotes."
    return Results(tables, plots, conventions, answer=[answer], date=config.contract.trade_date or quotes.date)
