"""Optimal control beside a CasADi script."""

from collections.abc import Callable, Iterator

from by_hand import SVEIR_START, sveir
from measuring import MODELS, Contest

import kermack as km

INTERVALS = 1000


def _opti_script(*, expand: bool) -> Callable[[], float]:
    """Multiple shooting with one RK4 step per interval, from a simulated start. Gives its solve."""
    import casadi as ca

    x, u, h = ca.SX.sym("x", 5), ca.SX.sym("u", 2), 100 / INTERVALS
    f = ca.Function("f", [x, u], [ca.vertcat(*sveir(x, u[0], u[1])), x[2] + x[3] + ca.sumsqr(u)])
    k1, c1 = f(x, u)
    k2, c2 = f(x + h / 2 * k1, u)
    k3, c3 = f(x + h / 2 * k2, u)
    k4, c4 = f(x + h * k3, u)
    step = ca.Function(
        "step", [x, u], [x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4), h / 6 * (c1 + 2 * c2 + 2 * c3 + c4)]
    )
    opti = ca.Opti()
    states, controls = opti.variable(5, INTERVALS + 1), opti.variable(2, INTERVALS)
    reached, costs = step.map(INTERVALS)(states[:, :-1], controls)
    opti.minimize(ca.sum2(costs))
    opti.subject_to([states[:, 0] == SVEIR_START, states[:, 1:] == reached])
    opti.subject_to(opti.bounded(0, ca.vec(controls), 1))
    opti.set_initial(controls, 0.1)
    opti.set_initial(states, ca.horzcat(SVEIR_START, step.mapaccum(INTERVALS)(SVEIR_START, 0.1)[0]))
    options = {"print_time": False, "expand": expand, "detect_simple_bounds": True}
    opti.solver("ipopt", options, {"print_level": 0, "sb": "yes"})
    return lambda: opti.solve().value(opti.f)


def control() -> Iterator[Contest]:
    model = km.load(MODELS / "sveir.toml")

    def ours():
        return km.optimize(model, intervals=INTERVALS, threads=1)

    # Expanding costs seconds and speeds the solve, so each peer gets the setting that suits it.
    peers = {
        "a CasADi Opti script": (10, lambda: _opti_script(expand=False)()),
        "that script's solve alone, expanded and built beforehand": (None, _opti_script(expand=True)),
    }
    for peer, (target, theirs) in peers.items():
        agreement = f"costs {ours().cost:.6f} and {theirs():.6f}"
        yield Contest("Two-control SVEIR, 1,000 intervals", peer, target, ours, theirs, agreement)
