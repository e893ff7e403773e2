"""The shared market in the Open Source Risk Engine, whose bucketing takes any recoveries and notionals."""

import tempfile
from xml.sax.saxutils import escape

import numpy as np

from benchmarks import market

SIZE = 1e6


def element(tag, *children, **leaves):
    """XML. `tag` may carry attributes, and each keyword is a child that holds text."""
    texts = (f"<{name}>{escape(str(text))}</{name}>" for name, text in leaves.items())
    return f"<{tag}>{''.join(map(str, children))}{''.join(texts)}</{tag.split()[0]}>"


def parameters(tag, **values):
    return element(tag, *(element(f'Parameter name="{name}"', value) for name, value in values.items()))


def conventions():
    days = {"TenorCalendar": "WeekendsOnly", "SpotLag": 0, "SpotCalendar": "WeekendsOnly", "RollConvention": "F"}
    rates = {"DayCounter": "A365", "Compounding": "Continuous", "CompoundingFrequency": "Annual"}
    dates = {"Calendar": "WeekendsOnly", "Frequency": "Quarterly", "PaymentConvention": "F", "Rule": "CDS2015"}
    legs = {"DayCounter": "A360", "SettlesAccrual": "true", "PaysAtDefaultTime": "true"}
    return element(
        "Conventions",
        element("Zero", Id="ZERO", TenorBased="true", **rates, **days, EOM="false"),
        element("CDS", Id="CDS", SettlementDays=0, **dates, **legs),
    )


def quotes_and_curves(names, recoveries):
    quotes = {f"ZERO/RATE/USD/FLAT/A365/{tenor}": market.RATE for tenor in ("1Y", "30Y")}

    def listed(keys):
        return element("Quotes", *(element("Quote", key) for key in keys))

    segments = element("Segments", element("Direct", element("Type", "Zero"), listed(quotes), Conventions="ZERO"))
    rates = element("YieldCurve", segments, CurveId="FLAT", CurveDescription="", Currency="USD", DiscountCurve="")
    curves = []
    for name, spreads, recovery in zip(names, market.spreads(len(names)), recoveries, strict=True):
        own = {f"CDS/CREDIT_SPREAD/{name}/SR/USD/{t}": s for t, s in zip(market.TENORS, spreads, strict=True)}
        quotes |= own | {(key := f"RECOVERY_RATE/RATE/{name}/SR/USD"): recovery}
        terms = {"Currency": "USD", "Type": "SpreadCDS", "DiscountCurve": "Yield/USD/FLAT", "DayCounter": "A365"}
        label = {"CurveId": name, "CurveDescription": ""}
        curves.append(element("DefaultCurve", listed(own), **label, **terms, RecoveryRate=key, Conventions="CDS"))
    strikes = market.STRIKES[1:]
    quotes |= {f"CDS_INDEX/BASE_CORRELATION/POOL/5Y/{k}": rho for k, rho in zip(strikes, market.SKEW, strict=True)}
    grid = {"Terms": "5Y", "DetachmentPoints": ",".join(map(str, strikes)), "Extrapolate": "true"}
    dates = {"SettlementDays": 0, "Calendar": "WeekendsOnly", "BusinessDayConvention": "F", "DayCounter": "A365"}
    skew = element("BaseCorrelation", CurveId="POOL", CurveDescription="", **grid, **dates)
    parts = element("YieldCurves", rates), element("DefaultCurves", *curves), element("BaseCorrelations", skew)
    return quotes, element("CurveConfiguration", *parts)


def todays_market(names):
    curves = (element(f'DefaultCurve name="{name}"', f"Default/USD/{name}") for name in names)
    return element(
        "TodaysMarket",
        element('DiscountingCurves id="default"', element('DiscountingCurve currency="USD"', "Yield/USD/FLAT")),
        element('DefaultCurves id="default"', *curves),
        element('BaseCorrelations id="default"', element('BaseCorrelation name="POOL"', "BaseCorrelation/POOL")),
    )


def trades(names, weights):
    members = (element("Name", IssuerId=n, CreditCurveId=n, Weight=w) for n, w in zip(names, weights, strict=True))
    dates = {"StartDate": market.TODAY, "EndDate": market.TRANCHES.maturity_date, "Tenor": "3M", "Rule": "CDS2015"}
    rules = element("Rules", **dates, Calendar="WeekendsOnly", Convention="F", TermConvention="U")
    parts = element("Notionals", Notional=SIZE), element("ScheduleData", rules)
    terms = {"LegType": "Fixed", "Payer": "true", "Currency": "USD", "DayCounter": "A360", "PaymentConvention": "F"}
    leg = element("LegData", *parts, element("FixedLegData", element("Rates", Rate=0.01)), **terms)
    basket = element("BasketData", *members)

    def trade(k):
        strikes = {"AttachmentPoint": market.STRIKES[k], "DetachmentPoint": market.STRIKES[k + 1]}
        data = element("CdoData", leg, basket, Qualifier="POOL", ProtectionStart=market.TODAY, **strikes)
        return element(f'Trade id="T{k}"', element("Envelope", CounterParty="C"), data, TradeType="SyntheticCDO")

    return element("Portfolio", *map(trade, range(5)))


def engine(buckets, steps, alike):
    model = parameters("ModelParameters", min=-4, max=4, steps=steps, useQuadrature=False, useStochasticRecovery=False)
    method = parameters(
        "EngineParameters", buckets=buckets, homogeneousPoolWhenJustified=alike, SensitivityDecomposition="Underlying"
    )
    return element(
        "PricingEngines", element('Product type="SyntheticCDO"', model, method, Model="GaussCopula", Engine="Bucketing")
    )


def column(app, report, heading):
    table = app.getReport(report)
    k = [table.header(c) for c in range(table.columns())].index(heading)
    return np.array((table.dataAsSize, table.dataAsReal, table.dataAsString)[table.columnType(k)](k))


def tranches(recovery, notionals, *, buckets, steps=20):
    """The five tranches' values on the skew, and ORE's own time for pricing them, without building curves or trades."""
    import ORE

    names, today = [f"N{k}" for k in range(len(notionals))], market.TODAY.isoformat()
    quotes, curves = quotes_and_curves(names, recovery)
    inputs = ORE.InputParameters()
    inputs.setAsOfDate(today)
    inputs.setBaseCurrency("USD")
    inputs.setEntireMarket(True)
    inputs.setAllFixings(True)
    inputs.setConventions(conventions())
    inputs.setCurveConfigs(curves)
    inputs.setTodaysMarketParams(todays_market(names))
    inputs.setPricingEngine(engine(buckets, steps, not np.ptp(recovery) and not np.ptp(notionals)))
    inputs.setPortfolio(trades(names, notionals / notionals.sum()))
    inputs.insertAnalytic("NPV")
    with tempfile.TemporaryDirectory() as folder:
        inputs.setResultsPath(folder)
        app = ORE.OREApp(inputs, f"{folder}/log.txt", 7, False)
        app.run(ORE.StrVector([f"{today} {key} {value}" for key, value in quotes.items()]), ORE.StrVector([]))
        app.closeLog()
    if app.getErrors():
        raise SystemExit(f"ORE failed: {app.getErrors()[0]}")
    return column(app, "npv", "NPV") / SIZE, column(app, "pricingstats", "CumulativeTiming").sum() / 1e6
