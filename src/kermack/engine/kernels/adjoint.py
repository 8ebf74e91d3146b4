"""The recurrence of `engine.schemes`, forward, and its exact adjoint, backward.

Row k of `table` is what a stage's routines read: the state, the lagged states, then controls and inputs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.engine.kernels.compile import call, kernel
from kermack.engine.kernels.linear import factor_shifted, solve_blocks
from kermack.engine.kernels.steps import Indices
from kermack.results import Array

Workspace = tuple[Array, Indices, Array, Array, Array]
"""LU factors, their pivots, a Newton step, a Jacobian, and one row of derivatives."""

_NEWTON_STEPS = 40
_NEWTON_TOLERANCE = 1e-13


class Rows(NamedTuple):
    """A sparse matrix: row k has `values` at `columns`, from starts[k] up to starts[k + 1]."""

    starts: Indices
    columns: Indices
    values: Array


class Links(NamedTuple):
    """A scheme as plain arrays. With d lagged states, row k*d + i of `lookback` gives the i-th at stage k."""

    time: Array
    from_states: Rows
    from_rates: Rows
    implicit: Array
    lookback: Rows
    lagged: Indices
    """The compartment behind each lagged state."""
    decay: Array
    gain: Array
    recall: NDArray[np.bool_]


class Addresses(NamedTuple):
    """Of the routines for outputs and for weighted sums of their derivatives; the last stage has its own."""

    outputs: int
    last_outputs: int
    slopes: int
    last_slopes: int


@kernel
def forward(code: Addresses, links: Links, p: Array, n: int, table: Array, out: Array) -> int:
    """Fill in the states and the outputs, of which the first n are the rates. Gives the stages completed."""
    time, from_states, from_rates, implicit, lookback, lagged, decay, gain, recall = links
    stages, d = len(time), len(lagged)
    modes, known, work = np.zeros((n, decay.shape[1])), np.empty(n), _workspace(n, 2 * table.shape[1])
    for k in range(stages):
        for i in range(n if k else 0):
            total = 0.0
            for e in range(from_states.starts[k], from_states.starts[k + 1]):
                total += from_states.values[e] * table[from_states.columns[e], i]
            for e in range(from_rates.starts[k], from_rates.starts[k + 1]):
                total += from_rates.values[e] * out[from_rates.columns[e], i]
            for q in range(modes.shape[1]):
                modes[i, q] = (modes[i, q] + gain[k - 1, q] * out[k - 1, i]) * decay[k, q]
                total += recall[k] * modes[i, q]
            if not np.isfinite(total):
                return k
            table[k, i] = total
        routine = code.outputs if k < stages - 1 else code.last_outputs
        if implicit[k]:
            for i in range(n):
                known[i], table[k, i] = table[k, i], table[k - 1, i]
            if not _solve_stage(routine, code.slopes, links, p, k, known, table, out, work):
                return k
        else:
            if d:
                _look_back(lookback, lagged, k, n, table)
            call(routine, time[k], table[k], p, out[k])
    return stages


@kernel
def backward(
    code: Addresses, links: Links, p: Array, n: int, table: Array, weights: Array, slopes: Array
) -> None:
    """The derivatives of sum(weights*out) by each row of `table`, with their effects on later stages.

    The rates' weights are updated in place, and end as the costates times the quadrature weights.
    """
    time, from_states, from_rates, implicit, lookback, lagged, decay, gain, recall = links
    stages, d, width = len(time), len(lagged), weights.shape[1]
    modes, work = np.zeros((n, decay.shape[1])), _workspace(n, slopes.shape[1])
    later, adjoint, first_weight = np.zeros((stages, n)), np.empty(n), len(p) - width
    for k in range(stages - 1, -1, -1):
        for i in range(n):
            for q in range(modes.shape[1]):
                weights[k, i] += gain[k, q] * modes[i, q]
        for i in range(width):
            p[first_weight + i] = weights[k, i]
        routine = code.slopes if k < stages - 1 else code.last_slopes
        call(routine, time[k], table[k], p, slopes[k])
        for i in range(n):
            adjoint[i] = later[k, i] + slopes[k, i]
        for j in range(d):
            adjoint[lagged[j]] += _own_share(lookback, k * d + j, k) * slopes[k, n + j]
        if implicit[k]:
            _factor(code.slopes, links, p, k, table, first_weight, True, work)
            solve_blocks(work[0], work[1], adjoint)
            for i in range(n):
                weights[k, i] += implicit[k] * adjoint[i]
            for i in range(width):
                p[first_weight + i] = weights[k, i]
            call(routine, time[k], table[k], p, slopes[k])
        for j in range(d):
            for e in range(lookback.starts[k * d + j], lookback.starts[k * d + j + 1]):
                later[lookback.columns[e], lagged[j]] += lookback.values[e] * slopes[k, n + j]
        for i in range(n):
            for e in range(from_states.starts[k], from_states.starts[k + 1]):
                later[from_states.columns[e], i] += from_states.values[e] * adjoint[i]
            for e in range(from_rates.starts[k], from_rates.starts[k + 1]):
                weights[from_rates.columns[e], i] += from_rates.values[e] * adjoint[i]
            for q in range(modes.shape[1]):
                modes[i, q] = (modes[i, q] + recall[k] * adjoint[i]) * decay[k, q]


@kernel
def _workspace(n: int, width: int) -> Workspace:
    return np.empty((n, n)), np.empty(n, np.int64), np.empty(n), np.empty((n, n)), np.empty(width)


@kernel
def _look_back(lookback: Rows, lagged: Indices, k: int, n: int, table: Array) -> None:
    for j in range(len(lagged)):
        total = 0.0
        for e in range(lookback.starts[k * len(lagged) + j], lookback.starts[k * len(lagged) + j + 1]):
            total += lookback.values[e] * table[lookback.columns[e], lagged[j]]
        table[k, n + j] = total


@kernel
def _own_share(lookback: Rows, row: int, k: int) -> float:
    """A lag shorter than the step reads the stage's own state, which is then the row's last entry."""
    last = lookback.starts[row + 1] - 1
    return float(lookback.values[last]) if lookback.columns[last] == k else 0.0


@kernel
def _solve_stage(
    routine: int,
    slopes: int,
    links: Links,
    p: Array,
    k: int,
    known: Array,
    table: Array,
    out: Array,
    work: Workspace,
) -> bool:
    """Newton's method on X = known + implicit*f(X), keeping the matrix while it converges quickly."""
    n, change, stale, before = len(known), work[2], True, np.inf
    for _ in range(_NEWTON_STEPS):
        _look_back(links.lookback, links.lagged, k, n, table)
        call(routine, links.time[k], table[k], p, out[k])
        if stale:
            _factor(slopes, links, p, k, table, len(p) - out.shape[1], False, work)
        size = error = 0.0
        for i in range(n):
            change[i] = known[i] + links.implicit[k] * out[k, i] - table[k, i]
            size += abs(table[k, i])
        solve_blocks(work[0], work[1], change)
        for i in range(n):
            error += abs(change[i]) / (abs(table[k, i]) + abs(known[i]) + 1e-6 * size + 1e-300)
        if error < _NEWTON_TOLERANCE or before <= error < 1e-8:  # Or as near as rounding allows.
            return True
        for i in range(n):
            table[k, i] += change[i]
        stale, before = error > 0.02 * before, error
    return False


@kernel
def _factor(
    slopes: int,
    links: Links,
    p: Array,
    k: int,
    table: Array,
    first_weight: int,
    transposed: bool,
    work: Workspace,
) -> None:
    """Factor 1 - implicit*df/dX, or its transpose. Unit weights give the Jacobian row by row."""
    factors, pivots, _, jacobian, row = work
    n, d = len(pivots), len(links.lagged)
    for i in range(n):
        for j in range(first_weight, len(p)):
            p[j] = j == first_weight + i
        call(slopes, links.time[k], table[k], p, row)
        for j in range(d):
            row[links.lagged[j]] += _own_share(links.lookback, k * d + j, k) * row[n + j]
        for j in range(n):
            jacobian[(j, i) if transposed else (i, j)] = row[j]
    factor_shifted(jacobian, links.implicit[k], factors, pivots)
