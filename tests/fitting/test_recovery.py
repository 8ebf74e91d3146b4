"""Known values come back from synthetic data, for each kind of dynamics and of observation."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import kermack as km

BODY = """
[compartments]
S = 990
I = 10
R = 0
[parameters]
beta = 0.4
gamma = 0.15
tau = 3.3
alpha = 0.85
[flows]
infection = "S -> I : beta*S*{infectious}/1000"
recovery = "I -> R : gamma*I"
"""
RATES = {"beta": 0.3, "gamma": 0.2}


def values(fit):
    return {name: estimate.value for name, estimate in fit.estimates.items()}


@pytest.mark.parametrize(
    ("header", "infectious", "wrong"),
    [
        ("", "I", RATES),
        ("", "I(t - tau)", RATES | {"tau": 2}),
        ('order = "alpha"', "I", RATES | {"alpha": 1}),
        ('time = "discrete"', "I", RATES),
        ('time = "discrete-backward"', "I", RATES),
    ],
    ids=["ordinary", "delay", "fractional", "daily", "daily-backward"],
)
def test_every_kind_of_dynamics(table, header, infectious, wrong):
    model = km.loads(header + BODY.format(infectious=infectious))
    truth = km.simulate(model, until=50).series
    data = table(ill=truth["I"], new=np.append(np.nan, -np.diff(truth["S"])))
    fit = km.fit(
        model,
        data,
        observe={"ill": "I", "new": "infection"},
        estimate=list(wrong),
        set=wrong,
        origin="2021-03-01",
        starts=1,
    )
    assert values(fit) == approx({name: model.values[name] for name in wrong}, rel=1e-4)
    assert fit.succeeded
    assert not fit.warnings


def test_a_lag_of_whole_days(table):
    model = km.loads('time = "discrete"' + BODY.format(infectious="I(t - tau)").replace("3.3", "6"))
    noise = np.random.default_rng(0).normal(0, 0.5, 51)
    data = table(ill=km.simulate(model, until=50).series["I"] + noise)
    fit = km.fit(
        model, data, observe={"ill": "I"}, estimate=["beta", "tau"], set={"beta": 0.3, "tau": 2}, starts=1
    )
    assert values(fit) == approx({"beta": 0.4, "tau": 6}, rel=2e-3)
    assert (fit.estimates["tau"].lower, fit.estimates["tau"].upper, fit.model.values["tau"]) == (6, 6, 6)


def test_groups(table):
    model = km.loads("""
        [groups]
        age = ["young", "old"]
        [compartments]
        "S[age]" = [600, 400]
        "I[age]" = [5, 1]
        [parameters]
        "beta[age]" = [0.5, 0.2]
        [flows]
        "infection[age]" = "S[age] -> I[age] : beta[age]*S[age]*sum(I[b] for b in age)/1000"
        "recovery[age]" = "I[age] -> : 0.1*I[age]"
    """)
    truth = km.simulate(model, until=40).series
    data = table(ill=truth["I[young]"] + truth["I[old]"], old=truth["I[old]"])
    observe = {"ill": "I", "old": "I[old]"}
    fit = km.fit(
        model, data, observe=observe, estimate=["beta", "I[old]"], set={"beta": 0.3, "I[old]": 3}, starts=1
    )
    assert values(fit) == approx({"beta[young]": 0.5, "beta[old]": 0.2, "I[old]": 1}, rel=1e-4)
    assert fit.r0 is None


@pytest.mark.parametrize("likelihood", ["squares", "weighted", "log", "poisson", "negbin"])
def test_every_likelihood_from_poor_values(sir, table, cases, likelihood):
    fit = km.fit(
        sir,
        table(first=1, cases=cases),
        observe={"cases": "infection"},
        estimate=["beta", "gamma"],
        likelihood=likelihood,
        set={"beta": 0.001, "gamma": 5},
    )
    assert values(fit) == approx({"beta": 0.5, "gamma": 0.2}, rel=1e-4)
    assert fit.r0.value == approx(2.5, rel=1e-4)
    assert fit.model.origin == datetime.date(2021, 3, 1)
    assert 1 < fit.starts.agreeing <= fit.starts.tried


def test_a_rate_per_pair_is_found_orders_of_magnitude_away(table, outbreak):
    model = km.loads("""
        [compartments]
        S = 19990
        I = 10
        [parameters]
        b = 0.5
        gamma = 1
        [equations]
        S = "-b*S*I"
        I = "b*S*I - gamma*I"
    """)
    fit = km.fit(model, table(ill=outbreak()[1]), observe={"ill": "I"}, estimate=["b", "gamma"])
    assert values(fit) == approx({"b": 2.5e-5, "gamma": 0.2}, rel=1e-4)


def test_weekly_rows_with_a_gap_a_reporting_fraction_and_an_initial_value(sir, table, outbreak):
    weekly = -0.3 * np.diff(outbreak(infected=25)[0][::7])
    data = table(first=7, every=7, cases=weekly).drop(index=4)
    fit = km.fit(sir, data, observe={"cases": "infection"}, estimate=["beta", "I(0)"], reporting=["cases"])
    assert values(fit) == approx({"beta": 0.5, "I(0)": 25, "reporting_cases": 0.3}, rel=1e-4)
    assert (fit.rows, fit.end, fit.model.origin) == (9, 70, datetime.date(2021, 3, 1))
    assert km.simulate(fit.model, at=[0]).series["I"][0] == approx(25, rel=1e-4)


def test_a_model_in_weeks_takes_daily_rows(table, outbreak):
    model = km.loads('time_unit = "week"' + BODY.format(infectious="I/20"))
    fit = km.fit(
        model,
        table(first=1, cases=-np.diff(outbreak()[0])),
        observe={"cases": "infection"},
        estimate=["beta", "gamma"],
        set={"S": 19990},
    )
    assert values(fit) == approx({"beta": 3.5, "gamma": 1.4}, rel=1e-4)
    assert fit.end == 10


def test_formulas_on_both_sides(sir, table, outbreak):
    s, i, r = outbreak()
    data = table(confirmed=i + r, recovered=r, share=(19990 - s) / (s + i + r))
    observe = {"confirmed - recovered": "I", "N*share + 0*t": "N*cumulative(infection)/(S + I + R)"}
    fit = km.fit(
        sir, data, observe=observe, estimate=["beta", "gamma"], origin="2021-03-01", set=RATES, starts=1
    )
    assert values(fit) == approx({"beta": 0.5, "gamma": 0.2}, rel=1e-5)
    assert fit.rmse < 0.05


def test_numbered_rows_are_the_models_time(sir, outbreak):
    data = pd.DataFrame({"day": np.arange(5, 60), "ill": outbreak()[1][5:60]})
    fit = km.fit(sir, data, observe={"ill": "I"}, estimate=["beta"], set={"beta": 0.4}, starts=1)
    assert values(fit) == approx({"beta": 0.5}, rel=1e-5)
    assert (fit.dates, fit.end) == (None, 59)


def test_a_negative_parameter(table):
    model = km.loads(
        '[compartments]\nX = 100\n[parameters]\nr = { value = 0.1, bounds = [-1, 1] }\n[equations]\nX = "r*X"'
    )
    fit = km.fit(model, table(x=100 * np.exp(-0.07 * np.arange(20))), observe={"x": "X"}, estimate=["r"])
    assert values(fit) == approx({"r": -0.07}, rel=1e-5)


def test_the_error_at_the_start_and_of_an_exponential(sir, table, outbreak):
    data = 12 * np.exp(0.2 * np.arange(21))
    fit = km.fit(sir, table(ill=data), observe={"ill": "I"}, estimate=["beta"], starts=1)
    assert fit.start.sse == approx(((outbreak(until=20)[1] - data) ** 2).sum(), rel=1e-5)
    assert fit.exponential.rmse < 1e-6 < fit.rmse < fit.start.rmse


def test_the_saved_model_gives_the_fitted_curve(sir, counted, tmp_path):
    fit = km.fit(
        sir,
        counted,
        observe={"cases": "infection"},
        estimate=["I"],
        vary=["beta"],
        changes=["2021-03-20"],
        starts=1,
        save=tmp_path / "fitted.toml",
    )
    saved = km.load(tmp_path / "fitted.toml")
    assert -np.diff(km.simulate(saved, until=70).series["S"]) == approx(fit.fitted["cases"], rel=1e-4)
    assert saved.origin == datetime.date(2021, 3, 1)
