"""Basket spreads under common shot noise, as the CDS spread or the decay rate moves and the model is refitted."""

from typing import Any, Self

import equinox as eqx
import numpy as np
import pydantic

from ..._calibration.fit.calibrate import calibrate
from ..._core.errors import CalibrationError
from ..._core.table import Table
from ..._instruments.portfolio.basket import KthToDefault
from ..._instruments.swaps.cds import CDS
from ..._instruments.verbs import par_spread
from ..._io.plots import plot_lines
from ..._io.results import Results
from ..._models.shot_noise.common_shot_noise import CommonShotNoise
from ..config import JobConfig, Section
from ..context import Context
from ..sections import ContractSection, DiscountSection, Share, Years

_MATCHED = 1e-7


class Sweep(Section):
    """Evenly spaced values, both ends included."""

    first: pydantic.PositiveFloat
    last: pydantic.PositiveFloat
    points: int = pydantic.Field(ge=1, le=10_000)

    @property
    def values(self) -> list[float]:
        return np.linspace(self.first, self.last, self.points).tolist()


class BasketSection(Section):
    size: pydantic.PositiveInt
    recovery: Share = 0.4
    tenor: Years = 5.0
    k: list[pydantic.PositiveInt] = pydantic.Field([1], min_length=1)


class StartSection(Section):
    """Where the first fit starts. Each later one starts from the fit before."""

    rho: pydantic.PositiveFloat
    y: list[pydantic.PositiveFloat] = pydantic.Field(min_length=1)
    q: list[Share] = pydantic.Field(min_length=1)
    lambda0: float = pydantic.Field(0.0, ge=0)

    def model(self, basket: BasketSection, delta: float) -> CommonShotNoise:
        return CommonShotNoise(basket.size, basket.recovery, self.rho, delta, self.y, self.q, lambda0=self.lambda0)


class SpreadStudy(StartSection):
    spreads_bp: Sweep
    delta: pydantic.PositiveFloat


class DecayStudy(StartSection):
    spread_bp: pydantic.PositiveFloat
    deltas: Sweep


class Config(JobConfig):
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    basket: BasketSection
    by_spread: SpreadStudy | None = None
    by_decay: DecayStudy | None = None

    @pydantic.model_validator(mode="after")
    def _some_study(self) -> Self:
        if self.by_spread is None and self.by_decay is None:
            raise ValueError("give a table by_spread, by_decay or both")
        return self


def _study(config: Config, context: Context, model: CommonShotNoise, points: list[tuple[float, float | None]]) -> Any:
    """A row for each CDS spread in bp, with the decay rate given or else fitted."""
    terms, convention = config.basket, config.contract.convention
    schedule, discount = (
        config.contract.schedule(terms.tenor),
        config.discount.curve(context, config.contract.trade_date),
    )
    cds = CDS(schedule, recovery=terms.recovery, convention=convention)
    basket = KthToDefault(terms.k, schedule, convention=convention)
    basket.bind(model)
    for spread, delta in points:
        start = model if delta is None else eqx.tree_at(lambda one: one.delta, model, np.array(delta))
        fit = calibrate(start, cds, spread / 1e4, discount, fixed=() if delta is None else "delta")
        if not fit.rmse < _MATCHED:
            raise CalibrationError(
                f"no fit matches a CDS spread of {spread:g} bp from this start; try another rho or y"
            )
        model = fit.model
        spreads = 1e4 * np.asarray(par_spread(basket, model, discount))
        lists = {f"{name}{j}": x for name in "yq" for j, x in enumerate(np.asarray(getattr(model, name)), 1)}
        point = {"cds_bp": spread, "delta": model.delta}
        yield (
            point | {f"k{k}_bp": value for k, value in zip(terms.k, spreads, strict=True)},
            point | {"rho": model.rho, **lists, "error_bp": 1e4 * float(fit.residuals)},
        )


def run(config: Config, context: Context) -> Results:
    studies: dict[str, Any] = {}
    if (spread := config.by_spread) is not None:
        start = spread.model(config.basket, spread.delta)
        studies["spread"] = "cds_bp", "CDS spread, bp", start, [(bp, None) for bp in spread.spreads_bp.values]
    if (decay := config.by_decay) is not None:
        start = decay.model(config.basket, decay.deltas.first)
        studies["decay"] = "delta", "decay rate", start, [(decay.spread_bp, delta) for delta in decay.deltas.values]
    tables, figures, answer = {}, {}, []
    for name, (column, axis, model, points) in studies.items():
        spreads, fits = zip(*_study(config, context, model, points), strict=True)
        formats = {key: ".2f" for key in spreads[0]}
        table = tables[f"by_{name}"] = Table.from_rows(spreads, title=f"Basket spreads by {name}", formats=formats)
        fitted = tables[f"fits_by_{name}"] = Table.from_rows(fits, title=f"Fitted parameters by {name}")
        for ranks in (config.basket.k[:4], config.basket.k[4:12]):
            if ranks:
                lines = {f"k = {k}": table[f"k{k}_bp"] for k in ranks}
                caption = f"Baskets with k from {ranks[0]} to {ranks[-1]}, by {name}"
                figures[caption] = plot_lines(table[column], lines, axis, "par spread, bp", marker="")
        first, unit = table[f"k{config.basket.k[0]}_bp"], " bp" * (name == "spread")
        answer.append(
            f"As the {axis.removesuffix(', bp')} goes from {table[column][0]:g} to {table[column][-1]:g}{unit}, the "
            f"basket with k = {config.basket.k[0]} goes from {first[0]:,.1f} to {first[-1]:,.1f} bp."
        )
        moved = {key: fitted[key] for key in list(fitted.columns)[1:-1] if key != column}
        figures[f"Fitted parameters by {name}"] = plot_lines(
            table[column], moved, axis, "value of the parameter", marker=""
        )
    conventions = [
        config.contract.description,
        "At each point the model is refitted to the CDS spread, starting from the point before. One quote does not "
        "determine its parameters, so the basket spreads depend on the start and on the optimiser's path.",
    ]
    detail = tuple(name for name in tables if name.startswith("fits"))
    headings = {"cds_bp": "CDS spread", "delta": "Decay rate", "rho": "Shot rate"}
    date = config.contract.trade_date
    return Results(tables, figures, conventions, detail=detail, answer=answer, date=date, headings=headings)
