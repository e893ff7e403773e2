"""Single-name options and a constant-maturity swap, on the spreads of a first-passage model."""

from typing import Any, Literal, Self

import jax
import numpy as np
import pydantic

from ..._core.table import Table
from ..._instruments.options.constant_maturity import ConstantMaturityCDS, participation_rate
from ..._instruments.options.implied_volatility import implied_volatility
from ..._instruments.options.option import CDSOption
from ..._instruments.options.spread_generator import SpreadGenerator
from ..._instruments.swaps.cds import CDS
from ..._instruments.verbs import legs
from ..._io.plots import axes, finished, logarithmic, plot_lines
from ..._io.results import Results
from ..._models.single_name.firm import BlackCox
from ..._models.single_name.first_passage import FirstPassage
from ..._processes.subordinators import CMY, Gamma, InverseGaussian
from ..._processes.variance_gamma import VarianceGamma
from ..config import JobConfig, Section
from ..context import Context
from ..sections import ContractSection, DiscountSection, Share, Years
from ._spreads import SimulationSection, cells, error_headings, rounded

_PROCESSES: dict[str, tuple[Any, set[str]]] = {
    "gamma": (Gamma, {"a", "b"}),
    "ig": (InverseGaussian, {"a", "b"}),
    "cmy": (CMY, {"C", "M", "Y"}),
    "vg": (VarianceGamma, {"sigma", "nu", "theta"}),
    "brownian": (None, {"sigma"}),
}


class FirmSection(Section):
    """A firm worth 1 today, which grows at `rate` and defaults at `barrier`."""

    process: Literal["gamma", "ig", "cmy", "vg", "brownian"]
    parameters: dict[str, float]
    barrier: Share
    rate: float
    recovery: Share = 0.4

    @pydantic.model_validator(mode="after")
    def _own_parameters(self) -> Self:
        if set(self.parameters) != (wanted := _PROCESSES[self.process][1]):
            raise ValueError(f"the {self.process} process takes the parameters {', '.join(sorted(wanted))}")
        return self

    def model(self) -> BlackCox | FirstPassage:
        if (kind := _PROCESSES[self.process][0]) is None:
            return BlackCox(1.0, self.barrier, self.parameters["sigma"], self.rate)
        return FirstPassage(kind(**self.parameters), 1.0, self.barrier, self.rate)


class OptionsSection(Section):
    expiry: Years
    tenor: Years = 5.0
    strikes_bp: list[pydantic.PositiveFloat] = pydantic.Field(min_length=1)


class ConstantMaturitySection(Section):
    maturity: Years
    tenor: Years = 5.0
    fixing: Literal["advance", "arrears"] = "advance"
    cap_bp: float | None = None
    floor_bp: float | None = None

    def deal(self, **swap: Any) -> ConstantMaturityCDS:
        cap, floor = (None if bp is None else bp / 1e4 for bp in (self.cap_bp, self.floor_bp))
        return ConstantMaturityCDS(self.maturity, self.tenor, cap=cap, floor=floor, fixing=self.fixing, **swap)


class Config(JobConfig):
    firm: FirmSection
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    options: OptionsSection
    constant_maturity: ConstantMaturitySection | None = None
    simulation: SimulationSection = SimulationSection()

    @pydantic.model_validator(mode="after")
    def _in_years(self) -> Self:
        if self.contract.trade_date is not None:
            raise ValueError("this job counts in years from today; leave out contract.trade_date")
        return self


def run(config: Config, context: Context) -> Results:
    firm, terms, discount = config.firm, config.options, config.discount.curve(context)
    model = firm.model()
    swap: dict[str, Any] = {"recovery": firm.recovery, "convention": config.contract.convention}
    deal = None if config.constant_maturity is None else config.constant_maturity.deal(**swap)
    end, strikes = terms.expiry + terms.tenor, np.sort(terms.strikes_bp)
    both = legs(CDS([terms.tenor, end], start=[0.0, terms.expiry], **swap), model, discount)
    spot, forward = (1e4 * both.par_spread()).tolist()
    spreads = {"swap": ["spot", "forward"], "spread_bp": [spot, forward], "annuity": both.annuity}

    option = CDSOption(CDS(end, **swap), terms.expiry, strikes / 1e4)
    payers = config.simulation.run(context, "options", option, model, discount)
    forwards = jax.tree.map(np.asarray, both).present_value(strikes[:, None] / 1e4)[:, 1]
    receivers = payers.value - forwards
    prices = {"strike_bp": strikes, "payer_bp": 1e4 * payers.value, "receiver_bp": 1e4 * receivers}
    prices["error_bp"], figures = 1e4 * payers.standard_error, {}
    try:
        prices["volatility_pct"] = 100 * implied_volatility(option, model, payers.value, discount)
        figures["Implied volatility"] = plot_lines(
            strikes, {"": prices["volatility_pct"]}, "strike, bp", "volatility, %"
        )
    except ValueError as fault:
        context.note(f"Volatilities are left out: {fault}")
    tables = {
        "spreads": Table(spreads, title="Spot and forward", formats={"spread_bp": ".2f", "annuity": ".4f"}),
        "options": Table(prices, title="Knock-out options", formats=dict.fromkeys(prices, ".2f") | {"error_bp": ".2g"}),
    }
    if deal is not None:
        rate = config.simulation.run(context, "constant maturity", deal, model, discount).participation_rate
        row = {"from_forwards_pct": 100 * float(participation_rate(deal, model, discount))} | cells(simulated_pct=rate)
        tables["participation"] = rounded([row], "Participation rate of the constant-maturity swap")

    key, horizon = jax.random.key(config.simulation.seed), max(terms.expiry, 1.0)
    paths = SpreadGenerator(model).sample(key, CDS(terms.tenor, **swap), discount, horizon=horizon, dates=104, paths=12)
    ax = axes(None, "years", f"{terms.tenor:g}-year spread, bp")
    ax.plot(paths.times, np.where(np.isinf(paths.spread), np.nan, 1e4 * paths.spread + 1e-3).T, linewidth=0.9)
    logarithmic(ax)
    figures["Twelve spread paths"] = finished(ax)
    nearest = int(np.argmin(np.abs(strikes - forward)))
    answer = [
        f"The {terms.tenor:g}-year spread is {spot:,.1f} bp, and its forward {forward:,.1f} bp. "
        f"The payer struck at {strikes[nearest]:g} bp is worth {prices['payer_bp'][nearest]:,.2f} bp."
    ]
    if deal is not None:
        answer.append(f"The constant-maturity swap has a participation rate of {row['simulated_pct']:.1f}%.")
    return Results(
        tables,
        figures,
        [
            config.contract.description,
            "Options are void if the name defaults first. Prices are in basis points of notional. A payer and a "
            "receiver differ by the exact forward swap, so they share one standard error and one volatility.",
        ],
        answer=answer,
        headings={"error_bp": "Standard error"} | error_headings(tables),
    )
