"""Slopes through the marking: what a trade gains when one quote moves and its portfolio is marked again.

Each quote that sets a mark is priced as a contract whose value G is zero at the marks m. So for any
input x, dm/dx = -(dG/dm)^-1 dG/dx, and a trade of value V has the slope dV/dx - h dG/dx, where
h = dV/dm (dG/dm)^-1 are the notionals of the quoted contracts that hedge its marks.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._calibration.curves.quotes import converted
from ..._core.compilation import compiled
from ..._core.trees import replaced
from ..._instruments.swaps.index import CDSIndex
from ..holdings.contracts import Item
from ..holdings.correlation import TrancheHolding
from ..holdings.swaps import IndexHolding
from ..marking.curves import to_order
from ..marking.directory import Membership
from ..marking.marked import MarkedMarket
from ..marking.marks import Mark, index_upfronts, quoted_index
from ..marking.moves import Rates
from ..marking.quotes import clean_upfront
from ..trades import Trade
from .slopes import UnitSlopes
from .tranches import valued


def quoted_trade(mark: Mark, members: Membership, identifier: str) -> Trade:
    """A unit of the contract that a quote is of. A tranche that is quoted by its spread has that coupon."""
    quote, maturity = mark.quote, mark.maturity or ""
    if mark.strike is None:
        return Trade(identifier, "index", members.name, 1.0, maturity, coupon=quote.coupon, currency=members.currency)
    terms = {"attach": quote.attach, "detach": quote.detach, "coupon": quote.coupon or min(quote.spread, 1.0)}
    return Trade(identifier, "tranche", members.name, 1.0, maturity, currency=members.currency, **terms)


def quoted_item(mark: Mark, members: Membership, marked: MarkedMarket, upfront: float) -> Item:
    """The contract of a quote, less the cash that the quote makes its buyer pay."""
    kind = IndexHolding if mark.strike is None else TrancheHolding
    item = kind(quoted_trade(mark, members, ""), marked.directory, marked.market.today).item(marked)
    coupon = mark.quote.spread if mark.quote.coupon is None else mark.quote.coupon
    levels = item.inputs.levels._replace(coupon=np.array(coupon), upfront=np.array(upfront))
    return item._replace(contract=replaced(item.contract, is_quote=1.0), inputs=replaced(item.inputs, levels=levels))


def on_path(item: Item, mark_moves: Float[np.ndarray, " marks"], **moves: float) -> Item:
    """The item with its marks, and any other levels, moving on the path."""
    path = item.inputs.path
    exponents, rho = np.split(item.mark_weights @ mark_moves, [path.exponents.size])
    path = path._replace(exponents=exponents, rho=rho, **{name: np.array(move) for name, move in moves.items()})
    return item._replace(inputs=replaced(item.inputs, path=path))


@compiled
def _conversion_slopes(index: CDSIndex, spreads: Any, moves: Any, rates: Rates, order: int) -> tuple[Array, Array]:
    """The slopes of each quoted spread's upfront in that spread and in the rates. Both have an axis of orders."""

    def upfronts(shift: Float[Array, ""], weights: Array, distance: Float[Array, ""]) -> Array:
        return converted(index, rates.at(weights), spreads + shift + distance * moves, True).clean_upfront

    still = jnp.zeros(rates.weights.size)
    return to_order(lambda distance: jax.jacfwd(upfronts, (0, 1))(jnp.zeros(()), still, distance), order)


class Remarking:
    """The quotes of one portfolio that set its marks, and their slopes.

    `mark_moves` is how the marks move on the path: not at all, unless the path moves the quotes.
    """

    def __init__(self, marked: MarkedMarket, members: Membership):
        self.marked, self.members, self.marks = marked, members, marked.marks(members)
        self.solved = np.flatnonzero([mark.is_solved for mark in self.marks.all])
        self.quoted = [self.marks.all[k] for k in self.solved]
        self.mark_moves = np.zeros(len(self.marks.all))
        moves = marked.direction.quote_moves(members.name, [mark.quote for mark in self.quoted])
        self.quote_moves = np.zeros(self.solved.size) if moves is None else moves
        self._equations: UnitSlopes | None = None
        if moves is not None and self.solved.size:
            self._follow_quotes()

    def _follow_quotes(self) -> None:
        equations, rows = self.equations, self.members.rows[self.members.live]
        push = (equations.quotes[:, 0] * self.marked.direction.spreads[rows]).sum(axis=(1, 2))
        push += equations.mark_quotes[:, 0, self.solved] @ self.quote_moves
        self.mark_moves[self.solved] = -np.linalg.solve(equations.marks[:, 0, self.solved], push)
        self._equations = None  # their second derivatives were along another path

    @property
    def equations(self) -> UnitSlopes:
        """The slopes of G, with an axis of quotes before that of the orders."""
        if self._equations is None:
            self._equations = self._differentiated()
        return self._equations

    def _upfronts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The upfront of each quote, and its slopes in the quote and in the rates, with an axis of orders first."""
        marked, members, quotes = self.marked, self.members, [mark.quote for mark in self.quoted]
        rates = marked.rate_moves[members.currency].rates
        upfronts = np.array([clean_upfront(quote) for quote in quotes])
        by_quote, by_rate = (
            np.zeros((marked.order, len(quotes))),
            np.zeros((marked.order, len(quotes), rates.weights.size)),
        )
        by_quote[0] = [{"spread": 0.0, "upfront": 1.0, "price": -1.0}[quote.form] for quote in quotes]
        # An index's spread stands for an upfront. A tranche's is its coupon.
        (spreads,) = np.nonzero([mark.strike is None and mark.quote.form == "spread" for mark in self.quoted])
        if spreads.size:
            index, own = (
                quoted_index(marked.directory, members, [self.quoted[k] for k in spreads]),
                [quotes[k] for k in spreads],
            )
            upfronts[spreads] = index_upfronts(index, own, marked.directory, members.currency)
            levels, moves = np.array([quote.spread for quote in own]), self.quote_moves[spreads]
            by_quote[:, spreads], by_rate[:, spreads] = _conversion_slopes(index, levels, moves, rates, marked.order)
        return upfronts, by_quote, by_rate

    def _differentiated(self) -> UnitSlopes:
        upfronts, by_quote, by_rate = self._upfronts()
        is_coupon = [mark.quote.coupon is None for mark in self.quoted]
        items = [
            on_path(
                quoted_item(mark, self.members, self.marked, upfronts[k]),
                self.mark_moves,
                upfront=by_quote[0, k] * self.quote_moves[k],
                coupon=is_coupon[k] * self.quote_moves[k],
            )
            for k, mark in enumerate(self.quoted)
        ]
        rows = []
        for k, (_, slopes) in enumerate(valued(items, self.marked)):
            row, levels = UnitSlopes.of(items[k], slopes), slopes.levels
            row.mark_quotes[:, self.solved[k]] = _product(levels.upfront, by_quote[:, k]) + is_coupon[k] * levels.coupon
            rows.append(row._replace(rates=row.rates + _product(levels.upfront[:, None], by_rate[:, k])))
        return UnitSlopes(*map(np.stack, zip(*rows, strict=True)))

    def with_quotes_held(self, slopes: UnitSlopes) -> UnitSlopes:
        """The slopes of a contract when every quote is held in place of the marks."""
        if not self.solved.size:
            return slopes
        equations = self.equations
        jacobian = equations.marks[:, 0, self.solved]

        def hedge(own: UnitSlopes, order: int) -> Float[np.ndarray, " quotes"]:
            return np.linalg.solve(jacobian.T, own.marks[order, self.solved])

        notionals = hedge(slopes, 0)
        hedged = UnitSlopes(
            *(own - np.tensordot(notionals, each, 1) for own, each in zip(slopes, equations, strict=True))
        )
        if len(slopes.marks) == 2:  # the hedge changes along the path too
            change = hedge(hedged, 1)
            for own, each in zip(hedged, equations, strict=True):
                own[1] -= np.tensordot(change, each[:, 0], 1)
        return hedged


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of two numbers that each come with their slope along the path, if there is one."""
    return a[0] * b if len(a) == 1 else np.stack([a[0] * b[0], a[0] * b[1] + a[1] * b[0]])
