"""`python -m benchmarks.accuracy quadrature|inversion|float32` prints a table of errors for the manual."""

import sys
import warnings

import jax
import numpy as np

import jaxcredit as jc

jax.config.update("jax_enable_x64", True)


def quadrature():
    strikes, hazards, rhos = (
        np.array([0, 0.03, 0.07, 0.1, 0.15, 0.3]),
        np.geomspace(0.001, 0.059, 125),
        (0.02, 0.3, 0.6, 0.95),
    )
    tranches = jc.Tranche(strikes[:-1], strikes[1:], 5.0, convention=jc.Convention(4, "period_end", False))

    def results(law, rule):
        def spreads(hazards, rho):
            model = jc.OneFactor(jc.Pool(jc.FlatHazard(hazards)), law, rho, quadrature=rule)
            return (jc.par_spread(tranches, model, jc.FlatDiscount(0.03)),) * 2

        program = jax.jit(jax.jacrev(spreads, has_aux=True))
        return [program(hazards, rho) for rho in rhos]

    print("| Law and rule | " + " | ".join(f"rho {rho}" for rho in rhos) + " |\n" + "|---" * 5 + "|")
    gamma = {
        "default": None,
        "`GaussLaguerre(32)`": jc.GaussLaguerre(32),
        "`GaussLaguerre(256)`": jc.GaussLaguerre(256),
    }
    for name, law, rules in (
        ("Gamma(1)", jc.GammaFactor(1.0), gamma),
        ("IG(1.5)", jc.IGFactor(1.5), {"default": None}),
        ("Gaussian", jc.GaussianFactor(), {"default": None}),
        ("Student(4)", jc.StudentFactor(4.0), {"default": None}),
    ):
        exact = results(law, 2400)
        for label, rule in rules.items():
            cells = []
            for (deltas, spreads), (true_deltas, true_spreads) in zip(results(law, rule), exact, strict=True):
                scale = np.maximum(np.abs(true_deltas), 0.01 * np.abs(true_deltas).max(axis=1, keepdims=True))
                errors = 1e4 * np.abs(spreads - true_spreads).max(), 100 * np.max(np.abs(deltas - true_deltas) / scale)
                cells.append("{:g} bp / {:g}%".format(*(float(f"{error:.1e}") for error in errors)))
            print(f"| {name}, {label} | {' | '.join(cells)} |", flush=True)


def inversion(draws=40):
    """Drawn pools: the worst error of a tranche over its width, and of a delta floored at 1% of the largest."""
    shapes = {
        "Skewed notionals": lambda rng, n: np.ceil(6 * np.exp(rng.normal(0, 0.7, n))),
        "Three recoveries": lambda rng, n: rng.choice([12, 14, 15], n),
        "Nearly equal": lambda rng, n: rng.integers(30, 32, n),
        "Three giants": lambda rng, n: np.append(rng.integers(1, 12, n - 3), [90, 60, 45]),
    }
    print("| Pool | Law | Tranche | Delta |\n" + "|---" * 4 + "|")
    for name, shape in shapes.items():
        for law, names in ((jc.GaussianFactor(), 125), (jc.GammaFactor(1.0), 64)):
            rng, strikes = np.random.default_rng(names), np.array([0.01, 0.03, 0.0325, 0.07, 0.15])
            notionals, worst = shape(rng, names), np.zeros(2)

            def layers(hazards, rho, method, notionals=notionals, law=law, strikes=strikes):
                pool = jc.Pool(jc.FlatHazard(hazards), notionals=notionals, method=method)
                capped = jc.OneFactor(pool, law, rho).capped_loss(1.0, strikes)
                return (jax.numpy.diff(capped, prepend=0.0) / np.diff(strikes, prepend=0.0),) * 2

            program = jax.jit(jax.jacrev(layers, has_aux=True), static_argnums=2)
            for _ in range(draws):
                hazards = np.exp(rng.uniform(np.log(0.001), 0) + rng.normal(0, 0.7, names)).clip(max=5)
                rho = rng.uniform(0, 0.9)
                (deltas, values), (true, exact) = (program(hazards, rho, how) for how in ("inversion", "recursion"))
                scale = np.maximum(np.abs(true), 0.01 * np.abs(true).max(axis=1, keepdims=True))
                matters = np.minimum(exact, 1 - exact) > 2e-5
                errors = np.abs(values - exact).max(), np.max((np.abs(deltas - true) / scale)[matters], initial=0)
                worst = np.maximum(worst, errors)
            print(f"| {name} | {type(law).__name__} | {worst[0]:.0e} | {worst[1]:.2%} |", flush=True)


def float32():
    from tests.catalogue import cases, in_float32

    warnings.simplefilter("ignore", jc.PrecisionWarning)
    print("| Problem | Error |\n|---|---|")
    errors = {}
    for case in cases():
        if case.float32 is not None:
            double = np.asarray(jax.jit(case.price)(np.array(case.x)))
            error = np.abs(in_float32(case) - double).max() / np.abs(double).max()
            errors[case.covers] = max(error, errors.get(case.covers, 0.0))
    for covers, error in errors.items():
        print(f"| {', '.join(f'`{name}`' for name in covers)} | {error:.0e} |")


if __name__ == "__main__":
    {"quadrature": quadrature, "inversion": inversion, "float32": float32}[sys.argv[1]]()
