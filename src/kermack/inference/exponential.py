"""The plain exponential against which a fit is judged."""

import numpy as np

from kermack.inference.descent import Point
from kermack.inference.likelihoods import Likelihood, smallest_positive
from kermack.inference.problem import Optimum, maximise
from kermack.results import Array


def fit_exponential(times: Array, likelihood: Likelihood) -> Optimum:
    """The best a*exp(r*t) for each series, under the same likelihood as the model's."""
    y, series = likelihood.observed, likelihood.series
    count, rows = series[-1] + 1, np.arange(len(y))
    scaled = (times - times.mean()) / (np.ptp(times) or 1.0)
    design = np.zeros((len(y), 2 * count))
    design[rows, 2 * series], design[rows, 2 * series + 1] = 1.0, scaled

    def evaluate(x: Array) -> Point:
        mean = np.exp(design @ x)
        return Point(x, mean, design * mean[:, None])

    # The start is a line through the logarithms, with each weighted as the likelihood weights it.
    positive = np.maximum(y, smallest_positive(y, series)[series] / 2)
    weighted = design.T * (likelihood.misfit(positive)[2] * positive) ** 2
    normal = weighted @ design
    start = np.linalg.solve(normal + np.diag(1e-9 * normal.diagonal() + 1e-300), weighted @ np.log(positive))
    limit = np.full(2 * count, 150.0)
    return maximise(evaluate, likelihood, evaluate(np.clip(start, -limit, limit)), (-limit, limit), 1e-6)
