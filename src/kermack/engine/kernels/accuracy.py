"""How much error each component is allowed as it falls towards zero.

A fixed absolute tolerance loses a dwindling infection in noise, and a later wave then starts from that
noise. So below its `size` a component that was once large is still held to a relative error, `tail`.
A loose tail is cheap, and enough to see a rebound. Errors grow in a rebound from the tail, and pile up over
several ordinary waves, so either has the solve done again more finely.
"""

from kermack.engine.kernels.compile import inner, kernel
from kermack.results import Array

Accuracy = tuple[float, float, Array]
"""rtol, tail, and a table with the rows below and a column per component"""

ROWS = 6
ATOL, SIZE, PEAK, CREST, TROUGH, REBOUNDS = range(ROWS)
TOO_MANY_REBOUNDS = 3
_FLOOR = 1e-280


@kernel
def begin(table: Array, sizes: Array, rtol: float) -> None:
    """Fill in a table of zeros."""
    for i in range(len(sizes)):
        table[ATOL, i], table[SIZE, i] = rtol * sizes[i], sizes[i]


@inner
def follow(state: Array, block: int, accuracy: Accuracy) -> None:
    """Update the table for the first `block` components."""
    rtol, tail, table = accuracy
    for i in range(block):
        value, size = abs(state[i]), table[SIZE, i]
        table[PEAK, i] = max(table[PEAK, i], value)
        if table[PEAK, i] < size:
            table[ATOL, i] = rtol * max(table[PEAK, i], 1e-6 * size)
            continue
        table[ATOL, i] = min(rtol * size, tail * (value + _FLOOR))
        trough, crest = table[TROUGH, i], table[CREST, i]
        rebounds = value > 1.1 * trough and 1e10 * _FLOOR < trough < 0.9 * crest
        if rebounds:
            table[REBOUNDS, i] += TOO_MANY_REBOUNDS if trough < 0.1 * size else 1
        if rebounds or value > crest:
            table[TROUGH, i] = table[CREST, i] = value
        elif value < trough:
            table[TROUGH, i] = value
