"""`python -m benchmarks.accuracy quadrature|float32` prints a table of errors for the manual."""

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
    {"quadrature": quadrature, "float32": float32}[sys.argv[1]]()
