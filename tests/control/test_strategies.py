import json

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import kermack as km
from kermack.cli.app import build
from kermack.control.comparison import Strategy, ranked

TWO_CONTROLS = {
    "infection": "beta*(1 - v)*S*I/N",
    "controls": "u = { bounds = [0, 0.1] }\nv = { bounds = [0, 1] }",
    "running": "I + 100*A*u^2 + A*v^2",
}


@pytest.fixture(scope="module")
def comparison(sir):
    return km.strategies(sir(**TWO_CONTROLS), weight="A", values=[100, 500, 2500], intervals=60)


def test_ranking_marks_both_kinds_of_dominance():
    options = {"none": (0, 100), "a": (10, 90), "b": (30, 50), "c": (40, 60), "d": (130, 30), "e": (130, 30)}
    rows = ranked(
        [
            Strategy(name, (), None, "unranked", effort_cost=cost, cases=cases)
            for name, (cost, cases) in options.items()
        ]
    )
    assert [row.status for row in rows] == [
        "efficient",
        "extended-dominated",
        "efficient",
        "dominated",
        "efficient",
        "dominated",
    ]
    assert (rows[2].icer, rows[4].icer) == approx((30 / 50, 100 / 20))


def test_each_subset_is_solved_as_if_alone(sir, comparison):
    cost = {row.name: row.cost for row in comparison.strategies}
    assert list(cost) == ["none", "u", "v", "u + v", "constant u", "constant v", "constant u + v"]
    assert cost["u"] == approx(km.optimize(sir()).cost, rel=1e-4)
    assert cost["u + v"] < min(cost["u"], cost["v"], cost["constant u + v"]) < cost["none"]


def test_a_constant_effort_agrees_with_a_plain_simulation(sir, comparison):
    row = next(row for row in comparison.strategies if row.name == "constant v")
    without, under = (km.simulate(sir(**TWO_CONTROLS), until=30, set={"v": v}) for v in (0, row.levels["v"]))
    assert row.cases_averted == approx(under.series["S"][-1] - without.series["S"][-1], rel=1e-5)
    assert row.effort_cost == approx(500 * 30 * row.levels["v"] ** 2)


def test_dearer_effort_buys_less(sir, comparison):
    assert (np.diff([point.effort_cost for point in comparison.trade_off]) < 0).all()
    assert (np.diff([point.burden for point in comparison.trade_off]) > 0).all()
    by_factor = km.strategies(sir(**TWO_CONTROLS), values=[5], intervals=60).trade_off[0]
    assert by_factor.cost == approx(comparison.trade_off[2].cost, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"), [({"weight": "beta"}, "not a weight"), ({"controls": ["w"]}, "Unknown control")]
)
def test_bad_requests_are_refused(sir, arguments, words):
    with pytest.raises(km.InputError, match=words):
        km.strategies(sir(), **arguments)


def run(*words):
    return CliRunner().invoke(build(words[:1]), list(map(str, words)), catch_exceptions=False)


def test_the_allocation_example_spends_its_stock():
    plan = json.loads(run("optimize", "vaccine-allocation", "--json").stdout)
    given = sum(values[0] - values[-1] for name, values in plan["series"].items() if name.startswith("U"))
    assert given == approx(250_000, rel=1e-3)
    assert plan["cost"] < plan["cost_without_control"] / 2


def test_the_conditions_are_typeset(sir, kind, tmp_path):
    km.export(sir(kind, more='total_constraints = ["u <= 100"]'), tmp_path / "model.toml")
    page = run("optimize", tmp_path / "model.toml", "--latex").stdout
    assert "u^{*}" in page
    assert (r"\lambda_{S}(t + \tau" in page) == (kind not in ("ordinary", "caputo"))
    assert ("D_{T}^{0.8}" in page) == ("caputo" in kind)


def test_figures_are_drawn(sir, comparison):
    assert len(comparison.plot().axes) == 2
    assert km.optimize(sir()).plot().axes[0].get_title("left") == "Control u"


def test_infections_that_a_control_cuts_are_not_effort(sir):
    plan = km.optimize(sir(**TWO_CONTROLS | {"running": "infection + vaccination/10 + A*v^2"}), intervals=30)
    assert plan.cost - plan.effort_cost == approx(plan.infections)
