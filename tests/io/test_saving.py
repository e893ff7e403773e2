"""Saved curves, models and fits."""

import inspect
import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc

CURVES, DISCOUNT = jc.HazardCurve([1, 5], [[0.01, 0.02], [0.03, 0.1 / 3], [0.02, 0.05]]), jc.FlatDiscount(0.03)
POOL = jc.Pool(CURVES, recovery=[0.3, 0.4, 0.5], notionals=[1, 2, 2], defaulted=[False, False, True], grid=64)
CIR, VG, FLAT = jc.CIR(0.5, 0.02, 0.1, 0.01), jc.VarianceGamma(0.2, 0.5, -0.1), jc.FlatHazard(0.02)
RESPONSES = [
    jc.ConstantResponse(),
    jc.LinearResponse(0.5, 2.0),
    jc.ExponentialResponse(0.5, 2.0),
    jc.RationalResponse(0.5, 2.0),
]
CLOCKS = [jc.ShotNoiseClock(0.1, 0.5, jc.Erlang(2, 1.0), response) for response in RESPONSES]
FIRM = jc.FirstPassage(jc.Gamma(1.2, 6.0), 1.0, 0.4, 0.03, method=jc.DoubleLaplace())
LAWS = [jc.GaussianFactor(), jc.StudentFactor(), jc.GammaFactor(), jc.IGFactor(), jc.CMYFactor(0.6, 0.3)]
LAWS += [jc.LevyFactor(jc.NormalInverseGaussian(1.5, -0.5, 1.2) + VG), jc.ImpliedFactor([0.1, -0.7, 0.3])]
DEFAULTS = [jc.LogisticDefaults, jc.LevyDefaults, jc.NormalDefaults, jc.GammaDefaults]
PREPAYMENTS = [jc.ConstantPrepayments(0.2), jc.LevyPrepayments(0.2, 0.1), jc.NormalPrepayments(0.2, 0.1)] * 2
MODELS = {
    "discount": [DISCOUNT, jc.DiscountCurve([1, 2], [0.99, 0.97])],
    "names": [
        CURVES,
        jc.HazardCurve([1, 2], [0.02, -0.001], allow_negative=True),
        jc.LinearHazard([1, 3], [[0.01, 0.02], [0.02, -0.001]], allow_negative=True, names=["A", "B"]),
        jc.SplineHazard([1, 3, 5], [0.01, 0.02, 0.03]),
    ],
    "intensities": [
        jc.ShiftedIntensity(CIR, FLAT),
        CIR.with_hazard_scaled(np.array(1.1)),
        jc.GammaOU(1, 2, 90, 0.01),
        jc.IGOU(1, 1, 50, 0.01),
        jc.LevyOU(1, jc.CMY(0.1, 50, 0.3), 0.01),
    ],
    "firms": [
        jc.Merton(1.0, 0.5, 0.2, 0.03),
        jc.BlackCox(1.0, 0.5, 0.2, 0.03),
        jc.SpreadGenerator(FIRM),
        jc.FirstPassage(VG, 1.0, 0.4, 0.03, method=jc.PIDE()),
    ],
    "processes": (
        jc.BrownianMotion(0.2),
        jc.Poisson(1.0),
        jc.CompoundPoisson(1.0, jc.Gamma(1, 2.0)),
        jc.Shifted(jc.InverseGaussian(1, 2), 0.1),
        jc.CMY(1, 2, 0.3),
    ),
    "pools": [jc.Pool.homogeneous(FLAT, 10, recovery_range=(0, 0.8)), jc.LargePool(FLAT), jc.GroupedPool(CURVES)],
    "factors": [
        *(jc.OneFactor(POOL, law, 0.3) for law in LAWS),
        jc.OneFactor(POOL, LAWS[2], 0.3, quadrature=jc.GaussLaguerre(8)),
    ],
    "skew": jc.BaseCorrelation(POOL, LAWS[0], [0.1, 0.3], [0.2, 0.4], interpolation="monotone"),
    "shots": [
        *(jc.TimeChanged(jc.LargePool(FLAT), clock) for clock in CLOCKS),
        jc.MultiClock(jc.Pool.homogeneous(FLAT, 2), CLOCKS[:2], [[1.0, 0.0], [0.5, 2.0]], shots=16),
        jc.InsurancePortfolio(CLOCKS[:2], [[0.5, 0.5]]),
    ],
    "contagion": [
        jc.Cascade(4.0, [0.3, 0.5], [5.0, 10.0]),
        jc.Cascade(4.0, [0.3, 0.5], [5.0, 10.0], jumps=[jc.Erlang(2, 2.0), jc.Gamma(0.5, 0.5)]),
        jc.UnequalShotNoise(0.5, [0.3, 0.7], [0.1], [1.0], [1, 2], jumps=jc.Gamma(0.5, 0.4), notionals=[1, 3]),
        jc.CommonShotNoise(10, 0.4, 0.5, 0.75, [0.01, 0.1], [0.7, 0.3]),
    ],
    "spreads": [
        jc.Black(FLAT, 0.5),
        jc.Pedersen(POOL, 0.5),
        jc.LevySpread(FLAT, VG),
        jc.LevySpread(FLAT, VG, method=jc.CarrMadan()),
    ],
    "indices": [
        jc.IndexSpreads([0.01, 0.02], process)
        for process in (jc.MultivariateBrownian([0.4, 0.5]), jc.MultivariateVG([0.4, 0.5], 0.3, 0.1))
    ],
    "levy_loans": jc.FactorDefaults(0.2, 0.1, jc.LevyFactor(VG)),
    "loans": [jc.LoanModel(kind(0.2, 0.1), early) for kind, early in zip(DEFAULTS, PREPAYMENTS, strict=False)],
}


class Weibull(jc.AbstractSurvivalModel):
    scale: float = jc.parameter(low=0.0)
    shape: float = jc.parameter(low=0.0)

    def survival(self, t):
        return jnp.exp(-((t / self.scale) ** self.shape))


def reloaded(model, folder, **options):
    jc.save(folder / "model.json", model)
    return jc.load(folder / "model.json", **options)


def test_every_model_loads_as_it_was(tmp_path):
    again, text = reloaded(MODELS, tmp_path), (tmp_path / "model.json").read_text()
    assert jax.tree.structure(again) == jax.tree.structure(MODELS)
    for new, old in zip(*map(jax.tree.leaves, (again, MODELS)), strict=True):
        np.testing.assert_array_equal(new, old)
    kinds = (
        jc.AbstractSurvivalModel,
        jc.AbstractPortfolioModel,
        jc.AbstractLevyProcess,
        jc.AbstractFactorLaw,
        jc.AbstractDiscount,
    )
    for name in jc.__all__:
        if inspect.isclass(kind := getattr(jc, name)) and issubclass(kind, kinds) and not name.startswith("Abstract"):
            assert f'"{name}"' in text
    assert '"_' not in text
    assert "jaxcredit." not in text


def test_a_rate_curve_keeps_its_instruments_and_a_failed_name_its_nan(tmp_path):
    discount = jc.bootstrap_discount("2024-11-19", ["1Y", "5Y"], [0.04, 0.035], convention="USD-OIS")
    curves = jax.jit(lambda spreads: jc.bootstrap(jc.CDS([1, 5]), spreads, DISCOUNT))(
        np.array([[0.01, 0.02], [0.05, 0.001]])
    )
    new_discount, new_curves = reloaded([discount, curves], tmp_path)
    np.testing.assert_allclose(new_discount.par_rates, [0.04, 0.035])
    np.testing.assert_array_equal(new_curves.hazards, curves.hazards)
    assert np.isnan(new_curves.hazards[1]).all()


def test_a_fit_of_your_own_model_prices_as_it_did(tmp_path):
    cds = jc.CDS([1, 3, 5], convention=jc.Convention(1, "period_end"))
    fit = jc.calibrate(Weibull(30.0, 1.0), cds, [[0.01, 0.013, 0.015], [0.02, 0.03, 0.032]], DISCOUNT)
    again = reloaded(fit, tmp_path, classes=[Weibull])
    assert again.status == fit.status == ["converged"] * 2
    np.testing.assert_array_equal(*(jc.par_spread(cds, one.model, DISCOUNT) for one in (again, fit)))
    assert repr(again) == repr(fit)
    with pytest.raises(jc.InputError, match=r"pass classes=\[Weibull\]"):
        jc.load(tmp_path / "model.json")


def test_a_batch_of_portfolio_fits_and_a_damaged_fit(tmp_path):
    tranche = jc.Tranche(0.0, 0.03, 1.0, convention=jc.Convention(1, "period_end"))
    start = jc.OneFactor(jc.LargePool(FLAT), jc.GaussianFactor(), 0.3)
    fit = jc.calibrate(start, tranche, [0.3, 0.2], DISCOUNT, errors=0.01, names=["Monday", "Tuesday"])
    again = reloaded(fit, tmp_path)
    assert repr(again) == repr(fit)
    assert float(jc.par_spread(tranche, again["Tuesday"].model, DISCOUNT)) == pytest.approx(0.2)
    assert repr(reloaded(again[1], tmp_path)) == repr(fit[1])

    jc.save(path := tmp_path / "fit.json", fit)
    path.write_text(path.read_text().replace('"Monday", ', ""))
    with pytest.raises(jc.InputError, match="is damaged"):
        jc.load(path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-30], "is damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "has format 2"),
        (lambda text: text.replace("FlatHazard", "save"), "does not have"),
        (lambda text: text.replace("0.02", "-0.02"), "hazard must be at least 0"),
        (lambda text: text.replace("0.02", "null"), "is damaged"),
        (lambda text: json.dumps({"format": 1}), "was not written by save"),
    ],
)
def test_a_damaged_file_or_a_later_format_names_its_cause(tmp_path, damage, message):
    path = tmp_path / "curve.json"
    jc.save(path, FLAT)
    path.write_text(damage(path.read_text()))
    with pytest.raises(jc.InputError, match=message):
        jc.load(path)


def test_what_would_not_load_is_not_saved(tmp_path):
    for model, message in (
        (jc.CDS(5), "cannot store a CDS"),
        (eqx.tree_at(lambda c: c.hazard, FLAT, np.array(-1.0)), "would not load"),
    ):
        with pytest.raises(jc.InputError, match=message):
            jc.save(tmp_path / "model.json", model)
    assert not list(tmp_path.iterdir())


def test_a_flag_among_numbers_is_damage_and_mistaken_arguments_are_named(tmp_path):
    file, curve = tmp_path / "curve.json", jc.HazardCurve([1, 5], [0.01, 0.02])
    jc.save(file, curve)
    file.write_text(file.read_text().replace("0.02", "true"))
    with pytest.raises(jc.InputError, match="damaged"):
        jc.load(file)
    with pytest.raises(jc.InputError, match="path first"):
        jc.save(curve, file)
    with pytest.raises(jc.InputError, match="must be text"):
        jc.save(file, {1: curve, "2": curve})
