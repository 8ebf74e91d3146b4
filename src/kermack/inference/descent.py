"""The one optimiser behind every fit: bounded Levenberg-Marquardt on Fisher's information."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from kermack.errors import KermackError
from kermack.results import Array

PRECISE = 1e-9
ROUGH = 1e-3
"""Tolerances: the least gain worth another step, as a share of the cost."""

_LONGEST_STEP = 1.5
_SHORTEST_STEP = 1e-9
_LEAST_DAMPING = 1e-14
_PATIENCE = 10


class Point(NamedTuple):
    """What a model predicts for each row at coordinates `x`. `slopes[row, i]` is d mean / d x[i]."""

    x: Array
    mean: Array
    slopes: Array


class Score(NamedTuple):
    """A step s changes `cost` by about s.information.s - 2 pull.s."""

    cost: float
    pull: Array
    information: Array


def descend(
    evaluate: Callable[[Array], Point],
    score: Callable[[Point], Score],
    point: Point,
    box: tuple[Array, Array],
    tolerance: float = PRECISE,
) -> tuple[Point, bool]:
    """The nearest minimum within `box`, and whether it was reached.

    Each step solves (information + damping I) s = pull. The damping is the same in every coordinate, which
    stops parameters of little effect from running off (Transtrum and Sethna 2012, arXiv:1201.5885).
    """
    here, damping, refusals = score(point), 1e-4, 0
    costs = [here.cost]
    for _ in range(200 + 50 * len(point.x)):
        step = _step(here, damping, box[0] - point.x, box[1] - point.x)
        promised = step @ (2 * here.pull - here.information @ step)
        if not promised > tolerance * here.cost or step @ step < _SHORTEST_STEP**2:
            if refusals or damping <= _LEAST_DAMPING:
                return point, True
            damping = _LEAST_DAMPING  # The damping may be hiding a long, flat valley.
            continue
        try:
            trial = evaluate(point.x + step)
            there = score(trial)
        except KermackError:
            there = here
        gain = (here.cost - there.cost) / promised
        if not gain > 1e-4:
            refusals += 1
            damping = max(damping, 1e-11) * 4.0 ** min(refusals, 4)
            continue
        point, here, refusals = trial, there, 0
        damping = max(_LEAST_DAMPING, damping * (0.1 if gain > 0.7 else 0.5 if gain > 0.25 else 3.0))
        costs.append(here.cost)
        # In a curved valley that the data leave flat, steps go on for ever and gain nothing that matters.
        if len(costs) > _PATIENCE and costs[-_PATIENCE] - here.cost < max(tolerance, 1e-5) * here.cost:
            return point, True
    return point, False


def _step(score: Score, damping: float, low: Array, high: Array) -> Array:
    """The damped step. Where it meets a limit, that coordinate is held there and the others go on."""
    size = len(low)
    matrix = score.information.copy()
    matrix.flat[:: size + 1] += damping * matrix.trace() + 1e-300
    low, high = np.maximum(low, -_LONGEST_STEP), np.minimum(high, _LONGEST_STEP)
    aim: Array = _solve(matrix, score.pull)
    if not np.count_nonzero((aim < low) | (aim > high)):
        return aim
    step = np.zeros(size)
    free = np.flatnonzero(np.where(score.pull > 0, high > 1e-12, low < -1e-12))
    while len(free):
        way = _solve(matrix[free][:, free], (score.pull - matrix @ step)[free])
        room = np.where(way > 0, high[free], low[free]) - step[free]
        share = np.abs(room) / np.maximum(np.abs(way), 1e-200)
        first = share.argmin()
        step[free] += min(share[first], 1.0) * way
        if share[first] >= 1:
            break
        free = free[free != free[first]]
    return step


def _solve(matrix: Array, right: Array) -> Array:
    # LAPACK directly: at this size, numpy.linalg.solve spends most of its time on checks.
    _, solution, failed = dposv(matrix, right)
    return np.zeros_like(right) if failed else solution
