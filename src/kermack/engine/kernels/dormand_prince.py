"""The adaptive explicit solver for ordinary and delay equations.

Dormand and Prince's 5(4) pair with its fourth-order dense output, and the test for stiffness, from
Hairer, Norsett and Wanner (1993), Solving Ordinary Differential Equations I, II.5 and II.6, and II, IV.2.
"""

import numpy as np

from kermack.engine.kernels.accuracy import ATOL, Accuracy, follow
from kermack.engine.kernels.compile import call, inner, kernel
from kermack.engine.kernels.steps import (
    DONE,
    FULL,
    NOT_FINITE,
    STALLED,
    STIFF,
    Outcome,
    Past,
    Record,
    copy_into,
    fill_delayed,
    first_not_finite,
    segment_of,
    shortest_lag,
)
from kermack.results import Array

_C = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_A = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_DENSE = np.array(
    [
        *(-12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072),
        *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
    ]
)


@kernel
def advance(
    f: int,
    state: Array,
    breaks: Array,
    rows: Array,
    past: Past,
    record: Record,
    count: int,
    block: int,
    accuracy: Accuracy,
) -> Outcome:
    """Step `state` on from `knots[count]` to `breaks[-1]`. Its first `block` components are not sensitivities."""
    knots, rtol, atol = record[0], accuracy[0], accuracy[2][ATOL]
    slopes, x = np.zeros((7, len(state))), np.zeros((7, len(state) + len(past[1])))
    t, h, segment, fresh, stiff_steps = knots[count], 0.0, 0, True, 0
    # An implicit step factors matrices, so it takes more explicit steps to outweigh in a large model.
    worth_switching = 500 * min(max(block, 6), 100)
    while t < breaks[-1]:
        if count + 1 == len(knots):
            return FULL, count, 0
        segment = segment_of(breaks, t, segment)
        row, stop = rows[segment], breaks[segment + 1]
        follow(state, block, accuracy)
        if fresh:
            copy_into(x[0], state)
            fill_delayed(x[0], t, past, record, count)
            call(f, t, x[0], row, slopes[0])
            h, fresh = h if h > 0 else 1e-4 * (breaks[-1] - t), False
        end = stop if t + 1.01 * h >= stop else t + h
        error, blamed = _try_step(f, end, x, slopes, row, past, record, count, rtol, atol)
        factor = min(6.0, max(0.2, 0.9 * (error + 1e-30) ** -0.2))
        if error > 1:
            h = (end - t) * factor
            if h <= 1e-14 * max(t, 1e-20):
                return (NOT_FINITE if error == np.inf else STALLED), count, blamed
            continue
        h = max(h, (end - t) * factor) if end == stop else (end - t) * factor
        if count % 4 == 0:
            stiff = _stiffness(end - t, x, slopes, rtol, atol) > 1
            stiff_steps = stiff_steps + 4 if stiff else max(stiff_steps - 4, 0)
        t, count, fresh = end, count + 1, end == stop
        for i in range(len(state)):
            state[i] = x[0, i] = x[6, i]
            slopes[0, i] = slopes[6, i]
        if stiff_steps > 15 and stop - t > 20 * h and breaks[-1] - t > worth_switching * h:
            return STIFF, count, 0
    return DONE, count, 0


@inner
def _try_step(
    f: int,
    end: float,
    x: Array,
    slopes: Array,
    row: Array,
    past: Past,
    record: Record,
    count: int,
    rtol: float,
    atol: Array,
) -> tuple[float, int]:
    """Record a step to `end`; give its error in units of the tolerance, and the worst component.

    A step longer than a lag reads its own curve, so it is repeated until that curve settles.
    """
    knots, curve = record[0], record[1][count]
    t, h = knots[count], end - knots[count]
    knots[count + 1] = end
    overlaps = h > shortest_lag(past[1]) * (1 + 1e-9)
    worst, blamed = 0.0, 0
    for repeat in range(6 if overlaps else 1):
        reach = count + min(repeat, 1)
        # Written out, so that each stage is compiled with its own weights and no zeros.
        _stage(1, f, t, h, x, slopes, row, past, record, reach)
        _stage(2, f, t, h, x, slopes, row, past, record, reach)
        _stage(3, f, t, h, x, slopes, row, past, record, reach)
        _stage(4, f, t, h, x, slopes, row, past, record, reach)
        _stage(5, f, t, h, x, slopes, row, past, record, reach)
        _stage(6, f, t, h, x, slopes, row, past, record, reach)
        worst, settled = 0.0, repeat > 0
        for i in range(len(atol)):
            estimate, bend = _ERROR[0] * slopes[0, i], _DENSE[0] * slopes[0, i]
            for stage in range(2, 7):  # The second stage has no weight.
                estimate += _ERROR[stage] * slopes[stage, i]
                bend += _DENSE[stage] * slopes[stage, i]
            allowed = atol[i] + rtol * max(abs(x[0, i]), abs(x[6, i]))
            error = abs(h * estimate) / allowed
            if not np.isfinite(error + allowed):
                return np.inf, _origin_of_fault(slopes, i)
            if error > worst:
                worst, blamed = error, i
            rise, first, last = x[6, i] - x[0, i], h * slopes[0, i], h * slopes[6, i]
            if settled:
                before = curve[1, i] + curve[2, i] + curve[3, i] + curve[4, i]
                settled = abs(rise - before) < 0.1 * allowed
            curve[0, i], curve[1, i], curve[4, i] = x[0, i], first, h * bend
            curve[2, i] = 3 * rise - 2 * first - last + h * bend
            curve[3, i] = first + last - 2 * rise - 2 * h * bend
        if settled or not overlaps:
            return worst, blamed
    return max(worst, 20.0), blamed


@inner
def _stage(
    stage: int,
    f: int,
    t: float,
    h: float,
    x: Array,
    slopes: Array,
    row: Array,
    past: Past,
    record: Record,
    reach: int,
) -> None:
    for i in range(slopes.shape[1]):
        change = _A[stage, 0] * slopes[0, i]
        for earlier in range(1, stage):
            change += _A[stage, earlier] * slopes[earlier, i]
        x[stage, i] = x[0, i] + h * change
    if len(past[1]):
        fill_delayed(x[stage], t + _C[stage] * h, past, record, reach)
    call(f, t + _C[stage] * h, x[stage], row, slopes[stage])


@inner
def _origin_of_fault(slopes: Array, otherwise: int) -> int:
    """The first rate that was not a number."""
    for stage in range(len(slopes)):
        component = first_not_finite(slopes[stage])
        if component >= 0:
            return component
    return otherwise


@inner
def _stiffness(h: float, x: Array, slopes: Array, rtol: float, atol: Array) -> float:
    """h times the dominant rate, from the last two stages, which share a time."""
    above = below = 0.0
    for i in range(len(atol)):
        weight = 1 / (atol[i] + rtol * abs(x[6, i]))
        above = max(above, abs(slopes[6, i] - slopes[5, i]) * weight)
        below = max(below, abs(x[6, i] - x[5, i]) * weight)
    return h * above / below if below > 1e-6 else 0.0
