"""All the tranches of a portfolio, priced from one pass over its base tranches."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ..._core.trees import replaced
from ..._instruments.portfolio.write_down import layer
from ..._models.copulas.factor_law import HIGHEST_RHO
from ..._models.loss.amounts import SIDES, WIDEST, reachable
from ..._models.loss.inversion import Inversion
from ..._models.loss.planning import may_invert
from ..._models.pools.engine import UNPLANNED
from ..._models.pools.model import engine_of
from ..holdings.contracts import Item, Levels
from ..holdings.correlation import BOTH_STRIKES, TrancheContract
from ..marking.curves import Curves
from ..marking.marked import MarkedMarket
from ..padding import filled
from ..sharding import evaluated, overlapped, stacked
from .base_tranches import Base, BaseTranches
from .programs import local_curves, priced, values
from .tranche_programs import Maturity, Terms, dates, tranche_values

_TRANCHES_A_TASK = 6


def _own_levels(levels: Levels) -> np.ndarray:
    return np.array([*levels.rho, levels.coupon, levels.upfront])


class _Portfolio:
    """Tranches on one model and one set of curves."""

    def __init__(self, items: list[Any], curves: Curves, marked: MarkedMarket, bases: BaseTranches, order: int):
        self.items, self.bases, self.order = items, bases, order
        model = items[0].inputs.model
        self.amounts = marked.amounts(model)
        self.is_dense = engine_of(model, items[0].contract.tranche.plan).is_cheap_in_time()
        # Schedules come from a cache, so those of one maturity are one object.
        by_schedule: dict[int, list[int]] = defaultdict(list)
        for place, item in enumerate(items):
            by_schedule[id(item.contract.tranche.schedule)].append(place)
        self.maturities = list(by_schedule.values())
        rates = marked.rate_moves[items[0].currency].rates
        self.shared = [self._shared(items[places[0]], curves, rates) for places in self.maturities]

    @staticmethod
    def _shared(item: Any, curves: Curves, rates: Any) -> Maturity:
        tranche = replaced(item.contract.tranche, plan=UNPLANNED, recovery_layout=BOTH_STRIKES)
        return Maturity(tranche, item.inputs, curves, rates)

    def _strikes(self, item: Any, *, for_jumps: bool) -> list[Base | float | None]:
        """By side and strike: its base tranche, or its value if that is certain, or None if it is out of reach."""
        tranche, rho, move = item.contract.tranche, item.inputs.levels.rho.tolist(), item.inputs.path.rho.tolist()
        attach, detach, found = float(tranche.attach), float(tranche.detach), list[Base | float | None]()
        for side, ends in zip(SIDES, ((0, 1), (1, 0)), strict=True):
            amounts, method = self.amounts[side], getattr(tranche.plan, side)
            if for_jumps and method is not None:
                method = Inversion.in_place_of(method)
            for strike, end in zip(layer(attach, detach, side), ends, strict=True):
                left = strike - float(amounts.realised)
                if left > 0 and reachable(strike, float(amounts.realised + amounts.most)):
                    found.append(Base(side, method, left, min(detach - attach, WIDEST), rho[end], move[end]))
                else:
                    found.append(None if left > 0 else strike)
        return found

    def _terms(self, item: Any, strikes: list[Base | float | None], times: list[float]) -> Terms:
        cells = np.zeros((len(strikes), len(times), *self.bases.shape))
        for own, strike in zip(cells, strikes, strict=True):
            if isinstance(strike, Base):
                own[:] = self.bases.rows(strike, times)
                own[:, 0, 0] += self.amounts[strike.side].realised
            elif strike is not None:
                own[:, 0, 0] = strike
        contract, beyond = item.contract, np.reshape([strike is None for strike in strikes], (2, 2))
        numbers = contract.tranche.attach, contract.tranche.detach, np.array(contract.is_quote)
        levels = _own_levels(item.inputs.levels), _own_levels(item.inputs.path)
        return Terms(*numbers, *levels, beyond, cells.reshape(2, 2, *cells.shape[1:]))

    def results(self, *, for_jumps: bool) -> list[Any]:
        """What `tranche_values` gives for each item."""
        times: dict[int, list[float]] = {}
        for places, shared in zip(self.maturities, self.shared, strict=True):
            found, probabilities = map(np.asarray, dates(shared, self.is_dense, self.order))
            self.bases.add_dates(found.tolist(), probabilities)
            times |= dict.fromkeys(places, found.tolist())
        strikes = [self._strikes(item, for_jumps=for_jumps) for item in self.items]
        self.bases.work_out((one, times[k]) for k, own in enumerate(strikes) for one in own if isinstance(one, Base))

        by_size: dict[int, list[tuple[Maturity, list[int]]]] = defaultdict(list)
        for places, shared in zip(self.maturities, self.shared, strict=True):
            blocks = filled(np.array(places), _TRANCHES_A_TASK)
            by_size[len(times[places[0]])] += [(shared, list(dict.fromkeys(block.tolist()))) for block in blocks]
        results: list[Any] = [None] * len(self.items)
        for work in by_size.values():
            tasks = (
                (shared, stacked([self._terms(self.items[k], strikes[k], times[k]) for k in block], _TRANCHES_A_TASK))
                for shared, block in work
            )
            for (_, block), stack in zip(
                work, evaluated(tranche_values, tasks, self.is_dense, self.order), strict=True
            ):
                leaves, structure = jax.tree.flatten(stack)
                for row, place in enumerate(block):
                    results[place] = jax.tree.unflatten(structure, [leaf[row] for leaf in leaves])
        return results


def _by_portfolio(
    items: Sequence[Item], marked: MarkedMarket, order: int, curves_of: Callable[[int], Curves] | None, jumps: bool
) -> list[Any]:
    groups: dict[Any, tuple[Curves, list[int]]] = {}
    for place, item in enumerate(items):
        own = None if curves_of is None else curves_of(place)
        key = (
            id(item.inputs.model),
            item.inputs.path.exponents.tobytes(),
            own and np.asarray(own.jets[:, :, 0]).tobytes(),
        )
        if key not in groups:
            groups[key] = own or local_curves(item, marked), []
        groups[key][1].append(place)
    results: list[Any] = [None] * len(items)
    for key, (curves, places) in groups.items():
        model = items[places[0]].inputs.model
        # A default under a random recovery adds the mean amount, which is off the lattice. It takes the inversion.
        is_random = model.pool.recovery_range is not None
        bases = BaseTranches(model, order, jumps=bool(order) and (jumps or not is_random))
        if curves_of is None:
            bases = marked.base_tranches.setdefault((*key, order, jumps and is_random), bases)
        portfolio = _Portfolio([items[place] for place in places], curves, marked, bases, order)
        for place, result in zip(places, portfolio.results(for_jumps=jumps and is_random), strict=True):
            results[place] = result
    return results


def valued(
    items: Sequence[Item], marked: MarkedMarket, *, curves_of: Callable[[int], Curves] | None = None
) -> list[Any]:
    """Each item's value and slopes, to the market's order. `curves_of(place)` may give it other curves than its own."""
    tranches = [place for place, item in enumerate(items) if isinstance(item.contract, TrancheContract)]
    others = sorted(set(range(len(items))) - set(tranches))

    def among(places: list[int]) -> Callable[[int], Curves] | None:
        return None if curves_of is None else lambda k: curves_of(places[k])

    def alone() -> list[Any]:
        return priced(values, [items[k] for k in others], marked, marked.order, curves_of=among(others))

    def together() -> list[Any]:
        results = _by_portfolio([items[k] for k in tranches], marked, marked.order, among(tranches), False)
        return [result[:2] for result in results]

    found = overlapped(job for job, places in ((alone, others), (together, tranches)) if places)
    by_place = dict(zip(others + tranches, itertools.chain.from_iterable(found), strict=True))
    return [by_place[place] for place in range(len(items))]


def jumps_together(item: Item) -> bool:
    """Whether all its jumps to default come from one pass, and not from one for each name.

    Near a correlation of 1 they cannot. With a random recovery and few names, the inversion would be the slower.
    """
    if not isinstance(item.contract, TrancheContract) or item.inputs.levels.rho.max() > HIGHEST_RHO:
        return False
    pool = item.inputs.model.pool
    return pool.recovery_range is None or may_invert(pool.size, "auto")


def tranches_on_default(items: Sequence[Item], marked: MarkedMarket) -> list[np.ndarray]:
    """The value of each, with its payment, just after each name alone has defaulted."""
    return [result[2] for result in _by_portfolio(items, marked, max(marked.order, 1), None, True)]
