"""The recurrence of `engine.schemes`, forward, and its exact adjoint, backward.

Row k of `table` is what a stage's routines read: the state, the lagged states, then controls and inputs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.engine.kernels.compile import call, kernel
from kermack.results import Array

Indices = NDArray[np.int64]

_NEWTON_STEPS = 30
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
    modes, known, work = np.zeros((n, decay.shape[1])), np.empty(n), _workspace(n, table.shape[1])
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
            _substitute(work[0], work[1], adjoint)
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
