"""Timing, and matching a peer's accuracy to kermack's."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

MODELS = Path(__file__).parent / "models"
_SECONDS = 3.0
_LEAST_TURNS = 6
_TOO_LONG_TO_REPEAT = 30.0


@dataclass(frozen=True)
class Contest:
    work: str
    peer: str
    target: float | None
    """The least ratio of the peer's time to kermack's that is aimed for."""
    ours: Callable[[], object]
    theirs: Callable[[], object]
    agreement: str


def typical_times(*runs: Callable[[], object]) -> list[float]:
    """The median wall time of each, in seconds, once warm.

    They take turns, and a quick one is repeated until its turn is as long as the slowest's. The least of
    single times would favour the quicker, which fits into briefer quiet spells.
    """
    first = [_timed(run, 1) for run in runs]
    warm = [
        seconds if seconds > _SECONDS else _timed(run, 1) for run, seconds in zip(runs, first, strict=True)
    ]
    turn = min(max(*warm, 0.01), _SECONDS)
    turns = min(max(round(_SECONDS / turn), _LEAST_TURNS), 200)
    times: list[list[float]] = [[seconds] for seconds in warm]
    for _ in range(turns):
        for run, taken in zip(runs, times, strict=True):
            if taken[0] < _TOO_LONG_TO_REPEAT:
                taken.append(_timed(run, max(round(turn / statistics.median(taken)), 1)))
    return [statistics.median(taken) for taken in times]


def _timed(run: Callable[[], object], repeats: int) -> float:
    started = time.perf_counter()
    for _ in range(repeats):
        run()
    return (time.perf_counter() - started) / repeats


def error(values: np.ndarray, reference: np.ndarray) -> float:
    """The largest error, relative to the largest value of its compartment."""
    return float((abs(values - reference) / abs(reference).max(axis=0)).max())


def at_equal_accuracy(
    solve: Callable[[float], np.ndarray], ours: np.ndarray, reference: np.ndarray
) -> tuple[Callable[[], object], str]:
    """The peer at the tightest tolerance at which it is still less accurate than kermack, so it gets the doubt."""
    target, chosen = error(ours, reference), 1e-4
    for tolerance in 10 ** -np.arange(4, 13, 0.25):
        if error(solve(tolerance), reference) <= target:
            break
        chosen = tolerance
    return lambda: solve(chosen), f"errors {target:.0e} and {error(solve(chosen), reference):.0e}"
