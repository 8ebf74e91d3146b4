"""One model is printed in many ways, and its R0 must not depend on which."""

import math

import pytest
from pytest import approx

import kermack as km


@pytest.mark.parametrize(
    "right",
    ["beta*S*I/N - gamma*I", "(beta*S/N - gamma)*I", "-I*(gamma - pressure)", "beta*S*share - gamma*I"],
)
def test_r_at_the_start_holds_the_denominator_however_it_is_bracketed(build, right):
    model = build(
        "I",
        {"S": 600, "I": 100, "R": 300},
        {"beta": 0.3, "gamma": 0.1},
        equations={"S": "-beta*S*I/N", "I": right, "R": "gamma*I"},
        definitions={"N": "S + I + R", "pressure": "beta*S/N", "share": "I/N"},
    )
    assert km.analyze(model).r_initial == approx(1.8)


REDUCED = {
    "closed": ("I", {"I": "b*(1 - I - R)*I - g*I", "R": "g*I"}, 4),
    "factored": ("I", {"I": "I*(b*(1 - I - R) - g)", "R": "g*I"}, 4),
    "leaky": ("I", {"I": "b*(1 - I - V)*I + b*V*I/2 - g*I", "V": "1 - I - 2*V - b*V*I/2"}, 3),
    "total": ("I", {"I": "b*(N - I - R)*I/N - g*I - I/2", "R": "g*I - R/2", "N": "1 - N/2"}, 2),
    "vector": ("I y", {"S": "g*I - b*S*y", "I": "b*S*y - g*I", "y": "I*(1 - y) - y"}, math.sqrt(4 * 0.4)),
}


@pytest.mark.parametrize("name", REDUCED)
def test_susceptibles_written_as_what_is_left_over(build, name):
    infected, equations, r0 = REDUCED[name]
    start = {compartment: 1 if compartment == "N" else 0.2 for compartment in equations}
    result = km.analyze(build(infected, start, {"b": 2, "g": 0.5}, equations=equations))
    assert result.r0.value == approx(r0)
    assert "r0-hypothesis" not in [warning.code for warning in result.warnings]


def test_a_count_of_reported_cases_is_no_part_of_the_population(build):
    model = build(
        "I",
        {"S": 890, "I": 10, "R": 90, "D": 10, "C": 100},
        {"b": 0.0005, "g": 0.1, "p": 0.01, "f": 0.1},
        equations={"S": "-b*S*I", "I": "b*S*I - g*I", "R": "(1 - f)*g*I", "D": "f*g*I", "C": "p*g*I"},
    )
    assert km.analyze(model).r0.value == approx(5)


def test_a_formula_where_the_disease_free_state_solves_a_quadratic(build):
    model = build(
        "I",
        {"T": 1, "I": 0.1},
        {"s": 2, "r": 1, "b": 3, "g": 2},
        equations={"T": "s + r*T*(1 - T) - b*T*I", "I": "b*T*I - g*I"},
    )
    result = km.analyze(model)
    assert result.r0.value == approx(3)
    assert "sqrt" in result.r0.formula
    assert result.sensitivity["s"] == approx(1 / 3)


def test_a_formula_where_the_incidence_is_not_rational(build):
    flows = ["-> S : A", "S -> : d*S", "S -> I : b*S*I/sqrt(S + I)", "I -> : I"]
    result = km.analyze(build("I", {"S": 1, "I": 1}, {"A": 4, "d": 0.25, "b": 0.5}, flows=flows))
    assert result.r0.value == approx(2)
    assert result.r0.formula is not None


def test_r0_is_written_as_a_sum_over_its_routes(build):
    flows = ["S -> E : S*(a*E + b*I)", "E -> I : k*E", "E -> : m*E", "I -> : (g + m)*I"]
    model = build("E I", {"S": 1, "E": 0, "I": 0}, dict.fromkeys("abkmg", 0.5), flows=flows)
    assert km.analyze(model).r0.formula == "a/(k + m) + b*k/((g + m)*(k + m))"


def test_logistic_births_of_the_infected_are_not_new_infections(build):
    equations = {"S": "S*(1 - S - I) - S/2 - b*S*I", "I": "b*S*I + I*(1 - S - I)/2 - I"}
    result = km.analyze(build("I", {"S": 0.9, "I": 0.1}, {"b": 3}, equations=equations))
    assert result.r0.value == approx(2)


def test_a_population_that_starts_empty(build):
    flows = ["-> S : 1", "S -> : S/10", "S -> I : b*S*I/(S + I)", "I -> : I"]
    result = km.analyze(build("I", {"S": 0, "I": 0}, {"b": 2}, flows=flows))
    assert (result.r0.value, result.disease_free.state["S"]) == approx((2, 10))


def test_a_frozen_function_of_time_is_one_short_number(build):
    flows = ["S -> I : b*S*I/(1 + exp(t - 1))", "I -> S : I"]
    result = km.analyze(build("I", {"S": 1, "I": 0}, {"b": 2}, flows=flows))
    assert result.r0.formula == f"{1 / (1 + math.exp(-1)):.15g}*b"
