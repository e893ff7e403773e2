"""Prices the cases of tests/reference, whose values were computed independently of this library."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxcredit as jc


def load(family):
    return json.loads((Path(__file__).parent / "reference" / f"{family}.json").read_text(encoding="utf-8"))


def title(case):
    inner = case["params"].get("law") or case["params"].get("process") or {"name": ""}
    return f"{case['model']}{inner['name']}-{case['quantity']}"


def _part(field, terms):
    kind, rest = terms["name"], {key: value for key, value in terms.items() if key != "name"}
    suffix = {"law": "Factor", "response": "Response"}.get(field, "")
    return getattr(jc, kind[0].upper() + kind[1:] + suffix)(**rest)


def _pool(hazards, size, recovery):
    curves = jc.FlatHazard(hazards)
    return jc.Pool(curves, recovery=recovery) if size is None else jc.Pool.homogeneous(curves, size, recovery=recovery)


def _model(case, **changes):
    terms, args = {**case["params"], **changes}, case["args"]
    terms = {key: _part(key, value) if isinstance(value, dict) else value for key, value in terms.items()}
    if case["model"] == "OneFactor":
        return jc.OneFactor(_pool(terms["hazards"], terms.get("size"), terms["recovery"]), terms["law"], terms["rho"])
    model = getattr(jc, case["model"])(**terms)
    if case["quantity"] == "large_pool_tranche":
        return jc.TimeChanged(jc.LargePool(jc.FlatHazard(args["hazard"]), recovery=args["recovery"]), model)
    return jc.TimeChanged(_pool(args["hazard"], args.get("size"), 0.4), model) if "hazard" in args else model


def _quote(case, model):
    args = case["args"]
    convention = jc.Convention(args["frequency"], args["protection"], args["accrual"])
    discount = jc.FlatDiscount(args["rate"])
    if "attach" in args:
        tranche = jc.Tranche(args["attach"], args["detach"], args["maturity"], convention=convention)
        legs, coupon = jc.legs(tranche, model, discount), np.array(args["coupon"])
        return jnp.where(coupon == 0, legs.protection / legs.annuity, legs.protection - coupon * legs.annuity)
    if "k" in args:
        return jc.par_spread(jc.KthToDefault(args["k"], args["maturity"], convention=convention), model, discount)
    terms = {key: args[key] for key in args.keys() - {"frequency", "protection", "accrual", "rate"}}
    contract = jc.CounterpartyCDS if "seller" in args else jc.CDS
    return jc.par_spread(contract(**terms, convention=convention), model, discount)


def _survival_gradient(case):
    process = case["params"].get("process", {})

    def survival(values):
        changes = {key: value for key, value in values.items() if key not in process}
        if process:
            changes["process"] = {key: values.get(key, value) for key, value in process.items()}
        return _model(case, **changes).survival(float(case["args"]["t"]))

    slopes = jax.grad(survival)({key: float((case["params"] | process)[key]) for key in case["value"]})
    return [slopes[key] for key in case["value"]]


def value(case):
    quantity, params, args = case["quantity"], case["params"], case["args"]
    if quantity == "survival_gradient":
        return _survival_gradient(case)
    if quantity == "tranche_rho_gradient":
        return jax.grad(lambda rho: _quote(case, _model(case, rho=rho)))(params["rho"])
    if quantity == "tranche_hazard_gradient":
        hazards = np.ones(params.get("size", 1)) * params["hazards"]
        return jax.grad(lambda h: _quote(case, _model(case, hazards=h, size=None)))(hazards)
    if quantity == "call":
        return jc.call_price(_model(case), args["forward"], args["strike"], args["expiry"])
    if "rate" in args:
        return _quote(case, _model(case))
    return getattr(_model(case), quantity)(*(args[key] for key in ("theta", "t") if key in args))
