"""From an optimum to a result: intervals, derived values and the verdict."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from immutabledict import immutabledict

from kermack.analysis.r0 import r0_function
from kermack.errors import KermackError
from kermack.inference import verdict
from kermack.inference.changes import Setting
from kermack.inference.curvature import Curvature
from kermack.inference.exponential import fit_exponential
from kermack.inference.fitted import Fit, Period, Quality, Starts
from kermack.inference.identifiability import combinations, undetermined
from kermack.inference.intervals import Intervals, find_intervals
from kermack.inference.problem import Problem
from kermack.inference.quantities import Coordinate, Derived, Estimate, Quantity, Reproduction
from kermack.inference.signals import Signal
from kermack.inference.starts import Effort, Search
from kermack.inference.uncertainty import Uncertainty
from kermack.inference.unknowns import Periods, with_origin
from kermack.model.model import Model
from kermack.results import Array, Notice

_RESTARTS = 3


@dataclass(frozen=True)
class Request:
    """What to report, and how."""

    derive: Mapping[str, Signal]
    intervals: str
    level: float
    resamples: int
    effort: Effort


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the search found."""

    problem: Problem
    search: Search
    periods: Periods
    start: Quality | None
    estimated: int
    """The parameters, and the times of change that were found."""
    changes_bic: Sequence[float] = ()


def assess(setting: Setting, outcome: Outcome, request: Request, warnings: Sequence[Notice]) -> Fit:
    problem, rows, coordinates = outcome.problem, setting.observations, outcome.problem.coordinates
    size, labels = len(coordinates.unknowns), [unknown.label for unknown in coordinates.unknowns]
    reproductions, no_r0 = _reproductions(setting.model, outcome)
    quantities = [
        *(Coordinate(problem, index) for index in range(size)),
        *(Derived(problem, signal) for signal in request.derive.values()),
        *reproductions,
    ]
    search, curvature, intervals = _intervals(problem, outcome.search, quantities, request)
    optimum, x = search.best, search.best.point.x
    found = [
        quantity.estimate(*ends)
        for quantity, ends in zip(
            quantities,
            np.array([intervals.centres, intervals.lower, intervals.upper]).T.tolist(),
            strict=True,
        )
    ]
    estimates, r0s = dict(zip(labels, found, strict=False)), found[size + len(request.derive) :]
    loose, reached = undetermined(coordinates, intervals), verdict.at_bounds(problem, x, curvature)
    fixed = combinations(coordinates, x, curvature, loose, optimum.likelihood.quantile(request.level, size))
    if request.intervals == "wald":
        estimates |= _at_zero(estimates, reached, intervals.margins)
    quality = Quality.of(optimum, outcome.estimated)
    exponential = Quality.of(fit_exponential(rows.times, rows.likelihood), 2 * len(rows.names))
    idle = [labels[index] for index in loose if not curvature.effects[index]]
    model = with_origin(problem.predictor.model.with_values(problem.values(x)), rows.calendar.origin)
    samples = None if intervals.samples is None else intervals.samples[:, :size]
    return Fit(
        model=model,
        observe=immutabledict(zip(rows.names, (signal.text for signal in setting.signals), strict=True)),
        estimates=immutabledict(estimates),
        r0=r0s[0] if r0s else None,
        derived=immutabledict(zip(request.derive, found[size:], strict=False)),
        periods=_periods(setting, outcome.periods, model, estimates, r0s),
        changes_bic=tuple(outcome.changes_bic),
        undetermined=tuple(labels[index] for index in loose),
        combinations=tuple(fixed),
        intervals=request.intervals,
        level=request.level,
        **vars(quality),
        start=outcome.start,
        exponential=exponential,
        starts=Starts(search.tried, search.agreeing),
        notes=rows.notes,
        _observations=rows,
        _uncertainty=Uncertainty(problem, optimum, curvature, not (loose or reached), samples),
        warnings=(
            *warnings,
            *verdict.on_search(problem, search, intervals.margins[:size]),
            *verdict.on_parameters([labels[index] for index in loose], fixed, idle),
            *verdict.on_bounds(reached),
            *(() if curvature.exact else verdict.on_exponential(quality.aic, exponential.aic)),
            *verdict.on_residuals(rows, optimum, curvature),
            *verdict.on_state(problem, x),
            *intervals.warnings,
            *no_r0,
        ),
    )


def _intervals(
    problem: Problem, search: Search, quantities: Sequence[Quantity], request: Request
) -> tuple[Search, Curvature, Intervals]:
    """A profile can come upon a better fit, which then replaces the search's."""
    for left in reversed(range(_RESTARTS)):
        curvature = Curvature(search.best)
        intervals = find_intervals(
            problem,
            search.best,
            curvature,
            quantities,
            method=request.intervals,
            level=request.level,
            resamples=request.resamples,
            effort=request.effort,
        )
        if intervals.better is None:
            break
        better = problem.refine(intervals.better.point, intervals.better.likelihood)
        search = search._replace(best=better if left else search.best._replace(converged=False))
    return search, curvature, intervals


def _reproductions(model: Model, outcome: Outcome) -> tuple[list[Reproduction], list[Notice]]:
    """One for each period: the R0 of the plain `model` with that period's values."""
    if not model.infected:
        return [], []
    problem, periods, x = outcome.problem, outcome.periods, outcome.search.best.point.x
    values = problem.predictor.model.values | problem.values(x)
    places, found = list(values), []
    try:
        for k, at in enumerate([0.0, *(values[name] for name in periods.changes)]):
            names = [periods.pieces[name][k] if name in periods.pieces else name for name in model.values]
            found.append(
                Reproduction(
                    problem, r0_function(model, at), np.array([places.index(name) for name in names])
                )
            )
            found[-1].value(x)
    except KermackError as error:
        return [], [Notice("no-r0", f"The fit has no R0. {error}")]
    return found, []


def _at_zero(
    estimates: Mapping[str, Estimate], reached: Mapping[str, float], margins: Array
) -> dict[str, Estimate]:
    """At a bound of 0 a logarithm has no interval, but the value itself has."""
    found = {}
    for (name, estimate), margin in zip(estimates.items(), margins.tolist(), strict=False):
        if reached.get(name) == 0 and math.isfinite(margin) and margin > 1:
            found[name] = replace(estimate, upper=min(estimate.upper, estimate.value * (1 + margin)))
    return found


def _periods(
    setting: Setting,
    periods: Periods,
    model: Model,
    estimates: Mapping[str, Estimate],
    r0s: Sequence[Estimate],
) -> tuple[Period, ...]:
    if not periods.changes:
        return ()
    return tuple(
        Period(
            t,
            setting.observations.calendar.date_at(t),
            immutabledict({name: estimates[pieces[k]] for name, pieces in periods.pieces.items()}),
            r0s[k] if r0s else None,
        )
        for k, t in enumerate([0.0, *(model.values[name] for name in periods.changes)])
    )
