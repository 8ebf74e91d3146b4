"""Timing, and matching a peer's accuracy to kermack's."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

MODELS = Path(__file__).parent / "models"
_SECONDS = 2.0


@dataclass(frozen=True)
class Contest:
    work: str
    peer: str
    target: float | None
    """The least ratio of the peer's time to kermack's that is aimed for."""
    ours: Callable[[], object]
    theirs: Callable[[], object]
    agreement: str


def best_times(*runs: Callable[[], object]) -> list[float]:
    """The least wall time of each, in seconds. They take turns, so that a slow spell hits them all."""
    best = [np.inf] * len(runs)
    for _ in range(3):
        for index, run in enumerate(runs):
            deadline = time.perf_counter() + _SECONDS / 3
            while best[index] == np.inf or (best[index] < 10 and time.perf_counter() < deadline):
                started = time.perf_counter()
                run()
                best[index] = min(best[index], time.perf_counter() - started)
    return best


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
