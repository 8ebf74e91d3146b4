"""Limits of every kind, on every kind of dynamics, with and without uncertainty."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import kermack as km

DISTANCING = {
    "infection": "beta*(1 - u)*S*I/N",
    "vaccination": "0",
    "running": "u^2",
    "controls": "u = { bounds = [0, 1] }",
}
CAP = 'constraints = ["I <= 120"]'


def test_a_state_limit_and_terminal_targets(system):
    """Bryson and Denham's problem: the cost is 4/(9 l) for a limit l up to 1/6."""
    limits = 'constraints = ["x <= 1/9"]\nfinal_constraints = ["0 <= x <= 0", "-1 <= v <= -1"]'
    model = system({"x": (0, "v"), "v": (1, "u")}, [-100, 100], f'horizon = 1\nrunning = "u^2/2"\n{limits}')
    plan = km.optimize(model, intervals=60)
    assert plan.cost == approx(4, rel=3e-4)
    assert plan.limits[0].price == approx(4 / 9 * 81, rel=0.02)
    assert not plan.feasible_without_control


@pytest.mark.parametrize("method", ["gradient", "sweep", "direct"])
def test_a_budget(system, method):
    model = system(
        {"x": (0, "t*u")}, [0, 9], 'horizon = 1\nterminal = "-x"\ntotal_constraints = ["u^2 <= 3"]'
    )
    plan = km.optimize(model, method=method, intervals=20)
    assert plan.cost == approx(-1, rel=1e-4)
    assert plan.controls["u"] == approx(3 * plan.time, abs=0.01)


def test_doses_and_stock_on_every_kind(sir, kind):
    model = sir(kind, more='constraints = ["u*S <= 7"]\ntotal_constraints = ["u*S <= 80"]')
    grid = {} if kind in ("forward", "backward") else {"intervals": 20}
    gradient, direct = (km.optimize(model, method=method, **grid) for method in ("gradient", "direct"))
    assert gradient.cost == approx(direct.cost, rel=1e-4)
    assert [check.excess for check in direct.limits] == approx([0, 0], abs=0.5)
    assert (direct.controls["u"] * direct.series["S"])[1:].max() == approx(7, rel=2e-3)


@pytest.mark.parametrize("kind", ["ordinary", "caputo", "backward"])
def test_a_weekly_plan_under_a_cap(sir, kind):
    plan = km.optimize(sir(kind, **DISTANCING | {"controls": "u = { bounds = [0, 1], hold = 7 }"}, more=CAP))
    assert plan.series["I"].max() == approx(120, rel=1e-3)
    assert not plan.warnings
    for week in range(4):
        assert np.ptp(plan.controls["u"][(plan.time + 1e-9) // 7 == week]) == 0


def test_limits_can_be_left_out(sir):
    plan = km.optimize(sir(**DISTANCING, more=CAP), constraints=False)
    assert (plan.cost, plan.limits) == (0, ())


@pytest.mark.parametrize("kind", ["ordinary", "caputo", "forward"])
def test_an_impossible_limit_is_named_with_its_shortfall(sir, kind):
    model = sir(kind, **DISTANCING | {"controls": "u = { bounds = [0, 0.1] }"}, more=CAP)
    plan = km.optimize(model, horizon=8)
    at_full_effort = km.simulate(model, until=8, set={"u": 0.1}).series["I"].max()
    assert (plan.converged, plan.feasible, plan.controls) == (False, False, {})
    assert plan.limits[0].excess == approx(at_full_effort - 120, rel=1e-2)
    assert [notice.code for notice in plan.warnings] == ["infeasible"]
    assert "'I <= 120' cannot be met" in plan.warnings[0].message


def test_a_chance_constraint_plans_for_the_quantile():
    model = km.loads("""
        compartments = { x = 0 }
        parameters = { inflow = 1 }
        equations = { x = "inflow - u" }
        controls = { u = { bounds = [0, 5] } }
        objective = { horizon = 1, running = "u^2", final_constraints = ["x <= 0.5"] }
    """)
    plan = km.optimize(model, chance=0.9, uncertain={"inflow": "normal(1, 0.1)"}, intervals=4)
    true_rate = norm.cdf(plan.controls["u"].mean() + 0.5, 1, 0.1)
    assert true_rate == approx(0.91, abs=0.025)
    assert plan.chance.lower < true_rate < plan.chance.upper


def test_draws_and_the_start_come_from_a_fit(sir):
    model = sir(**DISTANCING, more=CAP.replace("120", "200"))
    counts = np.random.default_rng(0).poisson(km.simulate(model, until=5).series["I"])
    data = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=6), "I": counts})
    fit = km.fit(model, data, observe={"I": "I"}, estimate=["beta"], likelihood="poisson")
    plan = km.optimize(fit, chance=0.8, draws=400, intervals=30)
    assert plan.time[0] == km.optimize(fit, start="2021-03-06", intervals=30).time[0] == 5
    assert plan.chance.achieved == approx(0.82, abs=0.08)
    assert plan.series["I"].max() < 199


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"uncertain": {}}, "needs uncertain parameters"),
        ({"uncertain": {"bta": "normal(1, 1)"}}, "Did you mean 'beta'"),
        ({"uncertain": {"beta": "normal(0.3, -1)"}}, "spread above 0"),
        ({"uncertain": {"beta": "normal(0.3)"}}, r"normal\(mean, sd\)"),
        ({"uncertain": {"beta": "0.3"}}, "not a distribution"),
        ({"uncertain": {"beta": "uniform(-2, -1)"}}, "lies outside"),
        ({"chance": 90}, "between 0 and 1"),
        ({"chance": 0.999}, "at least 10000"),
    ],
)
def test_bad_chance_constraints_are_refused(sir, arguments, words):
    with pytest.raises(km.InputError, match=words):
        km.optimize(sir(more=CAP), **{"chance": 0.9, "uncertain": {"beta": "gamma(0.4, 0.1)"}} | arguments)


def test_limits_in_conflict_are_named_together(system):
    limits = 'final_constraints = ["x >= 2"]\ntotal_constraints = ["u <= 0.5"]'
    plan = km.optimize(
        system({"x": (0, "u")}, [0, 9], f'horizon = 1\nrunning = "u^2"\n{limits}'), intervals=4
    )
    assert "'x >= 2' cannot be met together with 'u <= 0.5'" in plan.warnings[0].message
    assert plan.limits[0].excess == approx(1.5, rel=1e-2)


def test_a_limit_that_only_binds_is_not_called_unmet(sir):
    model = sir(more='constraints = ["I <= 100", "u*S <= 8"]')
    plan = km.optimize(model, intervals=30)
    assert [check.met for check in plan.limits] == [False, True]
    assert plan.limits[1].excess == approx(0, abs=0.03)


@pytest.mark.parametrize("method", ["gradient", "direct"])
def test_wide_bounds_do_not_loosen_a_target_of_zero(system, method):
    objective = 'horizon = 1\nrunning = "u^2"\nfinal_constraints = ["x >= 1", "v <= 0"]'
    model = system({"x": (0, "v"), "v": (0, "u")}, [-1e6, 1e6], objective)
    assert km.optimize(model, method=method, intervals=20).cost == approx(12, rel=1e-4)
