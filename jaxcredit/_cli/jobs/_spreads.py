"""What the jobs on simulated index spreads share."""

from typing import Annotated, Any, Literal, Self

import jax
import numpy as np
import pydantic

from ..._core.table import Table
from ..._deals.strategies.strategy import IndexSpreads
from ..._instruments.deal import AbstractDeal, simulate
from ..._numerics.random.monte_carlo import MAX_PATHS, Estimate
from ..._processes.multivariate import MultivariateBrownian, MultivariateVG
from ..config import JobConfig, Section
from ..context import Context
from ..display import decimals
from ..sections import DiscountSection, Share, Years

Volatility = Annotated[float, pydantic.Field(gt=0, lt=20)]


class SimulationSection(Section):
    paths: int = pydantic.Field(default=100_000, ge=2, le=MAX_PATHS)
    seed: int = pydantic.Field(default=0, ge=0, lt=2**32)

    def run(self, context: Context, label: str, deal: AbstractDeal, model: Any, discount: Any) -> Any:
        with context.progress(label) as update:
            return simulate(jax.random.key(self.seed), deal, model, discount, paths=self.paths, progress=update)


class IndicesSection(Section):
    """The indices that a strategy trades. `correlation` is that of their log returns."""

    names: list[str] = pydantic.Field(min_length=1)
    spreads_bp: list[pydantic.PositiveFloat]
    weights: list[float]
    correlation: float | list[list[float]] = 0.0

    @pydantic.model_validator(mode="after")
    def _one_a_name(self) -> Self:
        if not len(self.names) == len(self.spreads_bp) == len(self.weights):
            raise ValueError("names, spreads_bp and weights must have the same length")
        return self


class ModelSection(Section):
    """Spread dynamics. `sigma` and `theta` are one number, or one an index."""

    name: Literal["vg", "brownian"]
    label: str | None = None
    sigma: Volatility | list[Volatility]
    nu: pydantic.PositiveFloat | None = None
    theta: float | list[float] | None = None

    @pydantic.model_validator(mode="after")
    def _own_parameters(self) -> Self:
        if not (self.name == "vg") == (self.nu is not None) == (self.theta is not None):
            raise ValueError("vg takes sigma, nu and theta; brownian takes sigma alone")
        return self

    def model(self, indices: IndicesSection) -> IndexSpreads:
        sigma = self.sigma if isinstance(self.sigma, list) else [self.sigma] * len(indices.names)
        if self.nu is None or self.theta is None:
            return IndexSpreads(
                np.divide(indices.spreads_bp, 1e4), MultivariateBrownian(sigma).matched(indices.correlation)
            )
        process = MultivariateVG(sigma, self.nu, self.theta).matched(indices.correlation)
        return IndexSpreads(np.divide(indices.spreads_bp, 1e4), process)


class StrategySection(Section):
    """The keys that a CPPI and a CPDO share."""

    maturity: Years
    annuity: pydantic.PositiveFloat | Literal["flat-hazard"] = 4.5
    tenor: Years = 5.0
    recovery: Share = 0.4
    drag_bp: float = 0.0

    @property
    def marking(self) -> dict[str, Any]:
        annuity = None if isinstance(self.annuity, str) else self.annuity
        return {"annuity": annuity, "tenor": self.tenor, "recovery": self.recovery, "drag": self.drag_bp / 1e4}

    @property
    def description(self) -> str:
        annuity = (
            f"the {self.tenor:g}-year annuity on a flat hazard"
            if isinstance(self.annuity, str)
            else f"an annuity of {self.annuity:g}"
        )
        return (
            f"Spread moves are marked with {annuity}. Defaults and rolls cost {self.drag_bp:g} bp a year of the "
            "exposure. Amounts are per unit invested, and a standard error belongs to the column before it."
        )


class StrategyConfig(JobConfig):
    discount: DiscountSection
    indices: IndicesSection
    models: list[ModelSection] = pydantic.Field(min_length=1)
    simulation: SimulationSection = SimulationSection()

    @pydantic.model_validator(mode="after")
    def _distinct_labels(self) -> Self:
        if len({model.label or model.name for model in self.models}) < len(self.models):
            raise ValueError("give models of the same name a different label each")
        return self

    def spread_models(self) -> dict[str, IndexSpreads]:
        return {section.label or section.name: section.model(self.indices) for section in self.models}


def cells(**estimates: Estimate) -> dict[str, float]:
    """Each estimate and its standard error, in the unit that ends its name."""
    row = {}
    for name, estimate in estimates.items():
        stem, _, unit = name.rpartition("_")
        scale = {"bp": 1e4, "pct": 1e2, "years": 1.0}.get(unit)
        row[name] = (scale or 1) * float(estimate.value)
        row[f"{stem}_error_{unit}" if scale else f"{name}_error"] = (scale or 1) * float(estimate.standard_error)
    return row


def rounded(rows: list[dict[str, Any]], title: str) -> Table:
    """An estimate and its error have the same decimals: those that show two digits of the error."""
    formats = {}
    for error in (name for name in rows[0] if "_error" in name):
        if places := decimals((row[error] for row in rows), 2):
            formats[error] = formats[error.replace("_error", "")] = f",.{places}f"
        else:
            formats[error] = ".2g"
    return Table.from_rows(rows, title=title, formats=formats)


def error_headings(tables: dict[str, Table]) -> dict[str, str]:
    return {name: "Standard error" for table in tables.values() for name in table.columns if "_error" in name}
