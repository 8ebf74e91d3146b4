"""A model that starts where another has got to."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import sympy as sp
from immutabledict import immutabledict

from kermack.engine.evaluate import constants
from kermack.engine.solver import Solver
from kermack.engine.system import delayed_compartments
from kermack.errors import InputError
from kermack.model.model import DAYS_PER_UNIT, TIME, Model
from kermack.results import Notice


def restarted(model: Model, at: float) -> Model:
    """The model with its state at `at` as the initial state, and its rates, inputs and origin moved to match.

    The objective and the controls' `start` are left alone: they count from the new t = 0.
    """
    if at == 0:
        return model
    if model.inputs and at != round(at):
        raise InputError(f"A model with table inputs can restart only at a whole time, not {at:g}.")
    state = Solver(model, [at])().values[0]
    shift = sp.Rational(str(float(at)))

    def later(expression: sp.Expr) -> sp.Expr:
        return expression.xreplace({TIME: TIME + shift})

    event_times = constants(model, [event.at for event in model.events]) if model.events else np.empty(0)
    return replace(
        model,
        compartments=immutabledict(zip(model.compartments, map(sp.Float, state), strict=True)),
        equations=immutabledict({name: later(right) for name, right in model.equations.items()}),
        definitions=immutabledict({name: later(value) for name, value in model.definitions.items()}),
        flows=immutabledict(
            {name: replace(flow, rate=later(flow.rate)) for name, flow in model.flows.items()}
        ),
        new_infections=model.new_infections
        and immutabledict({name: later(rate) for name, rate in model.new_infections.items()}),
        inputs=immutabledict(
            {
                name: replace(table, values=table.values[round(at) :], file=None)
                for name, table in model.inputs.items()
            }
        ),
        events=tuple(
            replace(
                event,
                at=event.at - shift,
                sets=immutabledict({name: later(to) for name, to in event.sets.items()}),
            )
            for event, time in zip(model.events, event_times, strict=True)
            if time > at
        ),
        origin=model.origin and model.origin + timedelta(round(at * DAYS_PER_UNIT[model.time_unit])),
    )


def restart_warnings(model: Model, at: float) -> tuple[Notice, ...]:
    """A restart keeps the state but not the history that delays and fractional order draw on."""
    fractional = model.order is not None and constants(model, [model.order])[0] < 1
    if at == 0 or not (fractional or delayed_compartments(model)):
        return ()
    message = (
        f"This model remembers its past, but the run starts afresh at t = {at:g} as if the state had always been "
        "what it is then. It will differ from a run that goes on from t = 0."
    )
    return (Notice("history-forgotten", message),)
