"""Fitting beside its peers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from by_hand import SEIQVR_START, seiqvr
from measuring import MODELS, Contest
from scipy.integrate import odeint

import kermack as km

START = {"beta": 0.8, "gamma1": 0.4, "theta1": 0.35}
DAYS = np.arange(90.0)
OBSERVED = odeint(seiqvr, SEIQVR_START, DAYS)[:, 2] * np.random.default_rng(0).normal(1, 0.05, 90).round(4)


def _our_fit():
    model = km.load(MODELS / "seiqvr.toml").with_values(START)
    data = km.read_data(pd.DataFrame({"day": DAYS.astype(int), "ill": OBSERVED}))
    options = {"observe": {"ill": "I"}, "estimate": list(START), "likelihood": "squares", "starts": 1}
    return partial(km.fit, model, data, threads=1, **options)


def _against(peer: str, target: float, solve) -> Contest:
    import lmfit

    parameters = lmfit.create_params(**{name: {"value": value, "min": 0} for name, value in START.items()})

    def theirs():
        return lmfit.minimize(lambda given: solve(given.valuesdict())[:, 2] - OBSERVED, parameters)

    ours = _our_fit()
    agreement = f"ratio of sums of squares {ours().sse / theirs().chisqr:.6f}"
    return Contest("3-parameter fit, 90 points", peer, target, ours, theirs, agreement)


def lmfit() -> Iterator[Contest]:
    yield _against(
        "lmfit with odeint", 15, lambda v: odeint(seiqvr, SEIQVR_START, DAYS, args=tuple(v.values()))
    )


def pygom() -> Iterator[Contest]:
    import sympy
    from pygom import SimulateOde, Transition

    states = [f"x{index}" for index in range(6)]
    rates = seiqvr(sympy.symbols(states), 0, *sympy.symbols("p0:3"))
    equations = [
        Transition(origin=state, equation=str(rate), transition_type="ODE")
        for state, rate in zip(states, rates, strict=True)
    ]
    peer = SimulateOde(states, ["p0", "p1", "p2"], ode=equations)
    peer.initial_values = (SEIQVR_START, DAYS[0])

    def solve(values):
        peer.parameters = list(values.values())
        return peer.integrate(DAYS[1:])

    yield _against("lmfit with PyGOM's solver", 25, solve)


def bootstrap() -> Iterator[Contest]:
    one = partial(_our_fit(), intervals="bootstrap", resamples=1000)
    two = partial(one, threads=2)
    agreement = "identical" if one().to_dict() == two().to_dict() else "DIFFERENT"
    yield Contest("1,000 bootstrap refits, two cores", "itself on one", 1.6, two, one, agreement)
