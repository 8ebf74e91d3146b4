"""Which of a model's rates are new infections."""

import sympy as sp

from kermack.errors import InputError
from kermack.model.algebra import add, multiply
from kermack.model.model import Flow, Model
from kermack.model.terms import Terms


def infection_flows(model: Model) -> tuple[Flow, ...]:
    """The flows from an uninfected to an infected compartment, or those that `new_infections` names.

    Empty for a model written as equations, or one without `infected`.
    """
    if model.new_infections is not None:
        chosen = model.new_infections.items()
        return tuple(
            flow
            for flow in model.flows.values()
            if any(flow.effect_on(name) > 0 and _is_part(flow, rate) for name, rate in chosen)
        )
    return tuple(
        flow
        for flow in model.flows.values()
        if any(flow.effect_on(name) < 0 and name not in model.infected for name in flow.sources)
        and sum(flow.effect_on(name) for name in set(flow.sources + flow.targets) & set(model.infected)) > 0
    )


def new_infections(model: Model) -> dict[str, sp.Expr]:
    """The rate of new infections into each infected compartment; 0 where there are none.

    A latent period of fixed length ends at the delayed rate of infection. That rate counts for the compartment
    that it enters and against the one that it leaves, so the rates still add up to the incidence.
    """
    if model.new_infections is not None:
        return {name: model.new_infections.get(name, sp.S.Zero) for name in model.infected}
    if not model.flows:
        return _from_equations(model)
    flows, terms = infection_flows(model), Terms(model)
    relays = [
        flow
        for flow in model.flows.values()
        if model.delays
        and set(flow.sources) & set(model.infected)
        and set(flow.targets) & set(model.infected)
        if _is_delayed_infection(terms, flow.rate)
    ]
    return {
        name: add(
            multiply([sp.Integer(flow.effect_on(name)), flow.rate])
            for flow in dict.fromkeys([*flows, *relays])
            if flow.effect_on(name) > 0 or (flow in relays and flow.effect_on(name))
        )
        for name in model.infected
    }


def require_infections(model: Model) -> dict[str, sp.Expr]:
    """`new_infections`, for work that has no meaning without any."""
    if not model.infected:
        raise InputError(
            "The model does not say which compartments are infected, and R0 needs that. "
            'Add a line such as infected = ["E", "I"] at the top of the model file.'
        )
    rates = new_infections(model)
    if all(rate == 0 for rate in rates.values()):
        what = (
            "flow leads from an uninfected to"
            if model.flows
            else "positive term with an uninfected factor enters"
        )
        raise InputError(
            f"No new infections were found: no {what} an infected compartment ({', '.join(model.infected)}). "
            "Check `infected`, or name the new infections with `new_infections`."
        )
    return rates


def _is_delayed_infection(terms: Terms, rate: sp.Expr) -> bool:
    """Whether a factor of the rate is an uninfected compartment at an earlier time."""
    model = terms.model
    earlier = {
        name
        for name, delay in model.delays.items()
        if delay.of in model.compartments and delay.of not in model.infected
    }
    return any(
        factor.is_Symbol and factor.name in earlier
        for term in terms.split(rate)
        for factor in sp.Mul.make_args(term)
    )


def _is_part(flow: Flow, rate: sp.Expr) -> bool:
    def shapes(expression: sp.Expr) -> set[sp.Expr]:
        return {term.as_coeff_Mul()[1] for term in sp.Add.make_args(expression)}

    return flow.symbol in rate.free_symbols or shapes(flow.rate) <= shapes(rate)


def _from_equations(model: Model) -> dict[str, sp.Expr]:
    """The positive terms that hold an uninfected compartment.

    A bracket that multiplies such a compartment stays closed, as in S*(1 - exp(-beta*I)).
    """
    terms = Terms(model)

    def holds_uninfected(term: sp.Expr) -> bool:
        return not terms.drivers(term) <= set(model.infected)

    def is_meeting(term: sp.Expr) -> bool:
        return sum(bool(terms.drivers(factor)) for factor in sp.Mul.make_args(term)) > 1

    def gains(candidates: list[sp.Expr]) -> sp.Expr:
        return add(
            term for term in candidates if not terms.is_loss(term) or _is_delayed_infection(terms, term)
        )

    opened = {name: terms.split(model.equations[name], keep=holds_uninfected) for name in model.infected}
    rates = {name: gains(list(filter(holds_uninfected, found))) for name, found in opened.items()}
    if any(rate != 0 for rate in rates.values()):
        return rates
    # The susceptibles may have been written as what is left over, as in beta*(N - I)*I.
    return {name: gains(list(filter(is_meeting, sp.Add.make_args(model.equations[name])))) for name in rates}
