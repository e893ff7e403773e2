"""Catastrophe bonds and reinsurance layers, in the large-pool limit and by simulation."""

from typing import Annotated, Any, Self

import jax.numpy as jnp
import numpy as np
import pydantic
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.errors import InputError
from ..._deals.insurance.catastrophe import CatBond, ReinsuranceLayer
from ..._deals.insurance.portfolio import InsurancePortfolio, drawn_losses
from ..._io.plots import plot_lines
from ..._io.results import Results
from ..._numerics.random.monte_carlo import Estimate
from ..._risk.claims_risk import claims_risk
from ..config import JobConfig, Section, nearest
from ..context import Context
from ..sections import DiscountSection, Share, Years
from ._clocks import ClockSection, distinct
from ._fans import simulated_fan
from ._spreads import SimulationSection, cells, error_headings, rounded

_Level = pydantic.NonNegativeFloat
_HEADINGS = {
    "trigger_pct": "Trigger probability",
    "loss_pct": "Expected loss",
    "attach_pct": "Attachment probability",
    "exhaust_pct": "Exhaustion probability",
}


class GroupSection(Section):
    """`loadings` maps the labels of factors to numbers; a factor left out has no effect on the group."""

    label: str
    policies: pydantic.PositiveInt
    mean_claim: pydantic.PositiveFloat
    claim_variation: _Level = 0.0
    loadings: dict[str, _Level]


class BondSection(Section):
    maturity: Years
    triggers: list[_Level] = pydantic.Field(min_length=1)
    coupon_bp: _Level = 0.0
    recovery: Share = 0.0
    frequency: pydantic.PositiveInt = 4


class LayersSection(Section):
    maturity: Years
    levels: list[tuple[_Level, _Level]] = pydantic.Field(min_length=1)
    coupon_bp: _Level = 0.0
    frequency: pydantic.PositiveInt = 4


class Config(JobConfig):
    discount: DiscountSection
    factors: Annotated[list[ClockSection], pydantic.Field(min_length=1), pydantic.AfterValidator(distinct)]
    groups: Annotated[list[GroupSection], pydantic.Field(min_length=1), pydantic.AfterValidator(distinct)]
    bond: BondSection | None = None
    layers: LayersSection | None = None
    nodes: pydantic.PositiveInt = 40
    simulation: SimulationSection = SimulationSection()

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        if self.bond is None and self.layers is None:
            raise ValueError("give a table bond, layers or both")
        labels = [factor.label for factor in self.factors]
        for group in self.groups:
            for label in group.loadings.keys() - set(labels):
                raise ValueError(
                    f"group {group.label!r} loads on {label!r}, which is no factor; {nearest(label, labels)}"
                )
        return self

    def portfolio(self, *, large_pool: bool = False) -> InsurancePortfolio:
        return InsurancePortfolio(
            [factor.clock() for factor in self.factors],
            [[group.loadings.get(factor.label, 0.0) for factor in self.factors] for group in self.groups],
            exposures=[group.policies * group.mean_claim for group in self.groups],
            policies=None if large_pool else [group.policies for group in self.groups],
            claim_variation=[group.claim_variation for group in self.groups],
            nodes=self.nodes,
        )


def _large_pool(config: Config, deal: Any, labels: list[str], discount: Any) -> dict[str, list[dict[str, Any]]]:
    values, coupons, slopes = map(np.asarray, claims_risk(deal, config.portfolio(large_pool=True), discount))
    return {
        "large_pool": [
            {"deal": label, "value_pct": 100 * value, "par_coupon_bp": 1e4 * coupon}
            for label, value, coupon in zip(labels, values, coupons, strict=True)
        ],
        "sensitivities": [
            {"deal": label, "factor": factor.label, "shot_rate_bp": rate, "loadings_bp": loading}
            for label, slope in zip(labels, 100 * slopes, strict=True)
            for factor, rate, loading in zip(config.factors, *slope, strict=True)
        ],
    }


def _rows(labels: list[str], **estimates: Any) -> list[dict[str, Any]]:
    return [
        {"deal": label, **cells(**{name: Estimate(x.value[k], x.standard_error[k]) for name, x in estimates.items()})}
        for k, label in enumerate(labels)
    ]


def _claims(key: PRNGKeyArray, size: int, deal: Any, *inputs: Any) -> Float[Array, "paths dates"]:
    """From today, when there are none."""
    return jnp.pad(drawn_losses(key, inputs[0], deal.dates, size), ((0, 0), (1, 0)))


def _answer(tables: dict[str, Any]) -> list[str]:
    sentences = []
    for name, chance, event in (("bonds", "trigger_pct", "is triggered"), ("layers", "attach_pct", "is reached")):
        if name in tables:
            row = tables[name].rows()[0]
            sentences.append(
                f"The {row['deal']} is worth {row['value_pct']:.2f}%, and {event} "
                f"with a probability of {row[chance]:.2f}%."
            )
    return sentences


def run(config: Config, context: Context) -> Results:
    model, discount = config.portfolio(), config.discount.curve(context)
    deals: list[tuple[Any, list[str]]] = []
    tables, figures, failures = {}, {}, []
    if (bond := config.bond) is not None:
        terms: Any = {"coupon": bond.coupon_bp / 1e4, "recovery": bond.recovery, "frequency": bond.frequency}
        deals.append(
            (CatBond(bond.triggers, bond.maturity, **terms), labels := [f"bond at {x:g}" for x in bond.triggers])
        )
        result = config.simulation.run(context, "bonds", deals[-1][0], model, discount)
        rows = _rows(
            labels,
            value_pct=result.present_value,
            trigger_pct=result.trigger_probability,
            loss_pct=result.expected_loss,
        )
        tables["bonds"] = rounded(rows, "Bonds, by simulation")
        lines = dict(zip(labels, 100 * np.asarray(result.triggered.value), strict=True))
        figures["Probability of a trigger"] = plot_lines(deals[-1][0].dates, lines, "years", "probability, %")
    if (layers := config.layers) is not None:
        attach, detach = np.transpose(layers.levels)
        deal = ReinsuranceLayer(
            attach, detach, layers.maturity, coupon=layers.coupon_bp / 1e4, frequency=layers.frequency
        )
        deals.append((deal, labels := [f"layer {low:g} to {high:g}" for low, high in layers.levels]))
        result = config.simulation.run(context, "layers", deal, model, discount)
        chances = {"attach_pct": result.attachment_probability, "exhaust_pct": result.exhaustion_probability}
        tables["layers"] = rounded(_rows(labels, value_pct=result.present_value, **chances), "Layers, by simulation")
    try:
        parts = [_large_pool(config, *deal, discount) for deal in deals]
        for name, title in (("large_pool", "Large-pool limit"), ("sensitivities", "Change in value for a rise of 1%")):
            tables[name] = rounded([row for part in parts for row in part[name]], title)
    except InputError as error:
        failures.append(f"no large-pool values or sensitivities: {error}")
    longest = max((deal for deal, _ in deals), key=lambda deal: float(deal.maturity))
    fan = simulated_fan(config.simulation, context, _claims, longest, model, discount)
    figures["Claims to date"] = fan.figure(np.append(0.0, longest.dates), "total claims, in the config's money")
    conventions = [
        "A bond's value is its price to the holder, per unit of principal. A layer's is to its buyer, per unit of its "
        "limit. Triggers and levels are total claims since today, in the unit of mean_claim.",
        "Simulation uses the given numbers of policies; a standard error belongs to the column before it. "
        "Simulated values jump with the number of shots, so sensitivities come from the large-pool limit.",
    ]
    headings = _HEADINGS | error_headings(tables)
    return Results(tables, figures, conventions, failures, answer=_answer(tables), headings=headings)
