"""Five tranches and their deltas, under a user's own `jax.jit` with JAX's default options.

The yardstick is FinancePy's adjusted binomial on 125 equal names, the fastest method of any peer. It takes no
notionals, so its time stands beside work that it cannot do too. Our error is against our exact recursion.
"""

import jax
import numpy as np

import jaxcredit as jc
from benchmarks import market, ore
from benchmarks.harness import Program, Row, alone, best, compare, in_turns, once, peak_megabytes
from benchmarks.market import DISCOUNT, TRANCHES

GAUSSIAN, GAMMA, RHO = jc.GaussianFactor(), jc.GammaFactor(1.0), 0.3
BINOMIAL = "FinancePy's binomial"


class Work:
    def __init__(self, kind="equal", names=125, *, law=GAUSSIAN, skew=False, method="auto"):
        self.terms, self.law, self.skew, self.method = market.terms(kind, names), law, skew, method
        self.quotes = market.spreads(names)

    def model(self, curves):
        pool = jc.Pool(curves, **self.terms, method=self.method)
        if self.skew:
            return jc.BaseCorrelation(pool, self.law, market.STRIKES[1:], market.SKEW)
        return jc.OneFactor(pool, self.law, RHO)

    def price(self, verb=jc.par_spread, tranches=TRANCHES):
        curves = market.curves(self.quotes, self.terms["recovery"])
        return Program(lambda curves: verb(tranches, self.model(curves), DISCOUNT), curves)

    def total(self, quotes):
        return jc.present_value(TRANCHES, self.model(market.curves(quotes, self.terms["recovery"])), DISCOUNT).sum()

    def gradient(self):
        return Program(jax.grad(self.total), self.quotes)

    def gradient_error(self, slopes, step=1e-6):
        """Against central differences, for a parallel move."""
        up, down = (self.total(self.quotes + shift) for shift in (step, -step))
        return abs(slopes.sum() * 2 * step / (up - down) - 1)


def beside_binomial(name, ours, check=None, tolerance=2e-4):
    """`check(our result)` is a relative error. Without one, the peer does the same work and is the check."""
    is_skew = "skew" in name
    return compare(
        name,
        ours,
        BINOMIAL,
        lambda: market.financepy_tranches(market.SKEW if is_skew else (RHO,) * 5),
        gap=lambda result, theirs: market.relative_gap(result, theirs) if check is None else check(result),
        tolerance=0.02 if check is None else tolerance,
    )


def against_recursion(kind, names=125, **options):
    return lambda result: market.relative_gap(result, Work(kind, names, method="recursion", **options).price()())


def against_more_nodes(work):
    """Where the recursion is out of reach, or is what ran: the same method on a finer rule for the factor."""

    def gap(result):
        model = work.model(market.curves(work.quotes, work.terms["recovery"]))
        terms = (model.strikes, model.rhos) if work.skew else (model.rho,)
        finer = type(model)(model.pool, model.law, *terms, quadrature=1280)
        return market.relative_gap(result, jc.par_spread(TRANCHES, finer, DISCOUNT))

    return gap


def bench_equal():
    yield beside_binomial("125 equal losses, one correlation", Work().price())


def bench_equal_skew():
    yield beside_binomial("The same on a skew", Work(skew=True).price())


def bench_equal_gradient():
    work = Work()
    yield beside_binomial("Gradient to 625 quotes, one correlation", work.gradient(), work.gradient_error)


def bench_gamma():
    small, large = Work(law=GAMMA), Work(names=1250, law=GAMMA)
    price = small.price()
    yield beside_binomial("Gamma factor", price, against_more_nodes(small))
    name, error = "Gamma factor, 1,250 names", against_more_nodes(large)
    peer = {"gap": lambda result, _: error(result), "tolerance": 2e-4}
    yield compare(name, large.price(), "ours on 125 names", lambda: price, **peer)


def bench_gamma_gradient():
    work = Work(law=GAMMA)
    yield beside_binomial("Gamma factor, gradient to 625 quotes", work.gradient(), work.gradient_error)


def bench_three_recoveries():
    ours = Work("three", skew=True).price()
    yield beside_binomial("Three recoveries, on a skew", ours, against_recursion("three", skew=True))


def bench_any_notionals():
    ours, check = Work("any", skew=True).price(), against_recursion("any", skew=True)
    yield beside_binomial("Any notionals and recoveries, on a skew", ours, check)


def bench_any_notionals_gradient():
    work = Work("any", skew=True)
    yield beside_binomial("Its gradient to 625 quotes, on a skew", work.gradient(), work.gradient_error)


def bench_loans():
    work = Work("any", 1250, skew=True)
    yield beside_binomial("1,250 such names, on a skew", work.price(), against_more_nodes(work))


def bench_many_loans():
    work = Work("any", 10_000, skew=True)
    yield beside_binomial("10,000 such names, on a skew", work.price(), against_more_nodes(work))


def bench_many_loans_gradient():
    yield alone("Their gradient to 50,000 quotes", Work("any", 10_000, skew=True).gradient())


def bench_most_loans():
    spreads, seconds = once(Work("any", 100_000).price())
    note = f"within {market.relative_gap(spreads, Work('any', 10_000).price()()):.1%} of 10,000 other such names"
    yield Row("100,000 such names, one correlation, with compiling", seconds, None, peak_megabytes(), note=note)


def bench_peers():
    """Each peer's own methods on a skew. The error is of par spreads for FinancePy, and of clean values for ORE."""
    for kind, label, buckets in (
        ("equal", "Equal losses", 100),
        ("three", "Three recoveries", 100),
        ("any", "Any notionals", 300),
    ):
        work = Work(kind, skew=True)
        ours = work.price()
        spreads = ours()
        for method in ("ADJUSTED_BINOMIAL", "RECURSION") if kind != "any" else ():
            peer = market.financepy_tranches(market.SKEW, method, work.terms["recovery"])
            try:
                note = f"its error {market.relative_gap(peer(), spreads):.1e}"
            except ZeroDivisionError:  # its recursion takes equal losses only
                yield Row(label, best(ours), None, peak_megabytes(), f"FinancePy, {method}", note="it gives no result")
                continue
            warm, theirs = in_turns(ours, peer, 2.0)
            yield Row(label, warm, None, peak_megabytes(), f"FinancePy, {method}", theirs, note=note)
        terms = np.broadcast_to(work.terms["recovery"], 125), work.terms.get("notionals", np.ones(125))
        runs = [(*ore.tranches(*terms, buckets=buckets), best(ours, 0.2)) for _ in range(3)]
        values = np.asarray(work.price(jc.upfront)())
        note = f"its error {np.abs(runs[0][0] - values).sum() / np.abs(values).sum():.1e}"
        theirs, warm = (min(run[k] for run in runs) for k in (1, 2))
        yield Row(label, warm, None, peak_megabytes(), f"ORE, {buckets} buckets", theirs, note=note)


def bench_other_laws():
    for name, law in (("IG", jc.IGFactor(1.5)), ("CMY", jc.CMYFactor(0.6, 0.3)), ("Student", jc.StudentFactor(4.0))):
        yield alone(f"{name} factor, 125 equal losses", Work(law=law).price())


def bench_ten_times_the_dates():
    weekly = jc.Tranche(market.STRIKES[:-1], market.STRIKES[1:], 5.0, convention=jc.Convention(frequency=40))
    yield alone("125 equal losses, 200 dates", Work().price(tranches=weekly))


def bench_ten_times_the_batch():
    pool = market.pool()
    batch = jax.vmap(lambda rho: jc.par_spread(TRANCHES, jc.OneFactor(pool, GAUSSIAN, rho), DISCOUNT))
    yield alone("125 equal losses, 10 correlations by vmap", Program(batch, np.linspace(0.1, 0.7, 10)))
