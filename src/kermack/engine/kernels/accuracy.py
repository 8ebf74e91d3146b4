"""How much error each component is allowed as it falls towards zero.

A fixed absolute tolerance loses a dwindling infection in noise, and a later wave then starts from that
noise. So below its `size` a component that was once large is still held to a relative error, `tail`.
A loose tail is cheap, and enough to see a rebound; the solve is then done again with a tight one.
"""

from kermack.engine.kernels.compile import inner
from kermack.results import Array

Accuracy = tuple[float, float, Array]
"""rtol, tail, and a table with the rows below and a column per component"""

ATOL, SIZE, PEAK, TROUGH, REBOUND = range(5)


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
        table[ATOL, i] = min(rtol * size, tail * (value + 1e-100 * size))
        if table[TROUGH, i] == 0 or value < table[TROUGH, i]:
            table[TROUGH, i] = value
        elif table[TROUGH, i] < 0.1 * size and value > 10 * table[TROUGH, i] > 1e-90 * size:
            table[REBOUND, i] = 1
