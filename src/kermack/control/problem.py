"""The task on one grid, as a finite problem: the one description that every method solves.

    minimise cost(plan) within the bounds, subject to excess(plan) <= 0.

Both are weighted sums of the stages' outputs, so one backward pass gives the gradient of any mix of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from kermack.control.grid import Grid, timing
from kermack.control.levers import Levers
from kermack.control.task import Limit, Task
from kermack.engine.evaluate import evaluator
from kermack.engine.kernels.steps import Indices
from kermack.engine.schedule import Course
from kermack.engine.schemes import Entries, Scheme, sparse
from kermack.engine.stages import Stages
from kermack.engine.system import delayed_compartments
from kermack.model.model import Model
from kermack.results import Array


class Scales(NamedTuple):
    """What counts as large, so that no tolerance depends on the user's units."""

    limits: Array
    typical_cost: float = 1.0
    cost_range: float = np.inf
    """How much the choice of plan can matter; less than the cost when that has a large fixed part."""

    def of_cost(self, size: float) -> float:
        return min(max(size, 1e-4 * self.typical_cost), self.cost_range)


class Checks(NamedTuple):
    """Where one limit is imposed: the times, and the share of the horizon that each stands for."""

    times: Array
    shares: Array


class Scenario:
    """The model at one set of parameter values, on the grid."""

    def __init__(self, grid: Grid, levers: Levers, model: Model, limit_scales: Array) -> None:
        self.task = task = grid.task
        self.limit_scales = limit_scales
        self.timing = own = grid.timing if model is task.model else timing(task, model)
        self.scheme = scheme = grid.scheme(model, own)
        self.stages = Stages(
            model, scheme, task.code, [own.lags[name] for name in delayed_compartments(model)]
        )
        self.sampling, self.unplanned = levers.sampling(model, scheme, own.lags)
        first = len(model.compartments) + len(self.stages.lagged)
        self.slots = slice(first, first + self.unplanned.shape[1])
        counted = (
            scheme.inside > task.start if model.time == "discrete-backward" else scheme.inside >= task.start
        )
        self.quadrature = scheme.weights * counted

        count, width, running = *self.stages.out.shape, self.stages.size
        every = np.arange(count)
        entries: list[Entries] = [
            (0 * every, every * width + running, self.quadrature),
            (every[:1], every[-1:] * width + running + 1, 1.0),
        ]
        self.checks: list[Checks] = []
        row = 1
        for index, (limit, scale) in enumerate(zip(task.limits, limit_scales, strict=True)):
            stages, column = _checked(task, scheme, limit), running + 2 + index
            if limit.kind == "total":
                entries.append((row + 0 * every, every * width + column, self.quadrature / scale))
            else:
                entries.append((row + np.arange(len(stages)), stages * width + column, 1 / scale))
            row += len(stages)
            self.checks.append(Checks(scheme.inside[stages], _shares(scheme.time[stages])))
        self.sums = sparse(entries, row, count * width)
        self._spread, self._gather = self.sums.T, self.sampling.T
        self.take_values(model)

    def take_values(self, model: Model) -> None:
        """Those of a model with the same timing."""
        self.stages.take_values(model)
        allowed = [allowance(model, limit) for limit in self.task.limits] / self.limit_scales
        self.offsets = np.r_[0.0, -np.repeat(allowed, [len(checks.times) for checks in self.checks])]

    def totals(self, plan: Array) -> Array:
        """The cost, then each excess. NaN where the model cannot be solved."""
        self.stages.table[:, self.slots] = (self.sampling @ plan).reshape(
            self.unplanned.shape
        ) + self.unplanned
        if not self.stages.forward():
            return np.full(len(self.offsets), np.nan)
        totals: Array = self.sums @ self.stages.out.ravel() + self.offsets
        return totals

    def gradient(self, mix: Array) -> Array:
        """Of mix . totals, at the plan last given to `totals`."""
        self.weights = (self._spread @ mix).reshape(self.stages.out.shape)
        self.stages.backward(self.weights)
        return self.by_entry(self.stages.slopes[:, self.slots])

    def by_entry(self, by_stage: Array) -> Array:
        gathered: Array = self._gather @ by_stage.ravel()
        return gathered

    def costates(self) -> Array:
        """By mesh point and compartment, from the last call of `gradient`."""
        n, nodes = self.stages.size, self.scheme.nodes
        own, weights, slopes = (
            self.weights[nodes, :n],
            self.scheme.weights[nodes, None],
            self.stages.slopes[nodes, :n],
        )
        if self.task.model.time == "discrete":  # A step's rates are priced by the next day's costate.
            return np.vstack((own[0] + slopes[0], own[:-1]))
        costates: Array = own / np.where(weights == 0, np.nan, weights)
        if not weights[-1]:
            costates[-1] = slopes[-1]
        return costates

    def cost_size(self) -> float:
        """The cost with no cancellation between its parts."""
        running, terminal = self.stages.out[:, self.stages.size], self.stages.out[-1, self.stages.size + 1]
        return float(abs(self.quadrature * running).sum(where=self.quadrature != 0) + abs(terminal))


class Value(NamedTuple):
    cost: float
    excess: Array
    """As a share of its limit's scale; positive where the limit is broken."""
    scale: float
    """Of the cost."""

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.cost) and np.isfinite(self.excess).all())

    @property
    def violation(self) -> float:
        return float(self.excess.max(initial=0.0))


class Problem:
    """The cost is that of the task's model. The limits hold for it and for each of the `draws`. Not for sharing between threads."""

    def __init__(self, grid: Grid, scales: Scales, draws: Sequence[Model] = ()) -> None:
        self.grid, self.task, self.scales, self.draws = grid, grid.task, scales, tuple(draws)
        self.levers = Levers(grid)
        self.scenarios = [
            Scenario(grid, self.levers, model, scales.limits) for model in (grid.task.model, *draws)
        ]
        self.checks = [checks for scenario in self.scenarios for checks in scenario.checks]
        self._scenario_rows = [0, *accumulate(len(scenario.offsets) - 1 for scenario in self.scenarios)]
        self.shares = np.concatenate([np.empty(0), *(checks.shares for checks in self.checks)])

    def value(self, plan: Array) -> Value:
        totals = [scenario.totals(plan) for scenario in self.scenarios]
        excess = np.concatenate([each[1:] for each in totals])
        return Value(float(totals[0][0]), excess, self.scales.of_cost(self.scenarios[0].cost_size()))

    def gradient(self, multipliers: Array, cost_weight: float = 1.0) -> Array:
        """Of cost_weight*cost + multipliers . excess, at the plan last given to `value`."""
        gradient = np.zeros(self.levers.size)
        for scenario, own in zip(self.scenarios, self.by_scenario(multipliers), strict=True):
            if cost_weight or own.any() or scenario is self.scenarios[0]:
                gradient += scenario.gradient(np.concatenate(([cost_weight], own)))
            cost_weight = 0.0
        return gradient

    def by_scenario(self, rows: Array) -> list[Array]:
        return [rows[first:last] for first, last in pairwise(self._scenario_rows)]

    def by_limit(self, rows: Array) -> list[Array]:
        """The rows of each limit, scenario after scenario."""
        return np.split(rows, np.cumsum([len(checks.times) for checks in self.checks]))[:-1]

    def gain(self, plan: Array, gradient: Array) -> float:
        """The most that any large change of plan saves to first order (the gap of Frank and Wolfe 1956)."""
        room = np.where(gradient > 0, plan - self.levers.lower, self.levers.upper - plan)
        return float(np.where(room > 0, abs(gradient), 0.0) @ np.minimum(room, self.levers.reach(plan)))

    def judge(self, plan: Array, multipliers: Array, iterations: int = 0) -> Candidate:
        """Measure how nearly the plan meets the Karush-Kuhn-Tucker conditions."""
        value, residual = self.value(plan), np.inf
        if value.finite and not np.isnan(gradient := self.gradient(multipliers)).any():
            residual = (self.gain(plan, gradient) + multipliers @ abs(value.excess)) / value.scale
        return Candidate(self, plan, multipliers, value, float(residual), iterations)

    def adopt(self, other: Candidate) -> Candidate:
        """A candidate from another grid, or for fewer draws, as a start here."""
        multipliers = np.zeros(len(self.shares))
        known = zip(other.problem.checks, other.problem.by_limit(other.multipliers), strict=True)
        for new, rows, (old, values) in zip(self.checks, self.by_limit(multipliers), known, strict=False):
            rows[:] = np.interp(new.times, old.times, values / old.shares) * new.shares
        return self.judge(self.levers.following(other.courses), multipliers, other.iterations)


@dataclass(frozen=True, eq=False)
class Candidate:
    problem: Problem
    plan: Array
    multipliers: Array
    value: Value
    residual: float
    iterations: int

    @property
    def courses(self) -> dict[str, Course]:
        return self.problem.levers.courses(self.plan)


def allowance(model: Model, limit: Limit, values: Array | None = None) -> float:
    """What is taken from a total's integral to leave its excess."""
    if limit.kind != "total":
        return 0.0
    return limit.sign * float(evaluator(model, [limit.constraint.right], variables=())((), values)[0])


def _checked(task: Task, scheme: Scheme, limit: Limit) -> Indices:
    if limit.kind != "always":
        return scheme.nodes[-1:]
    stages = scheme.nodes
    if limit.may_jump:
        stages = np.union1d(stages, scheme.closings)
    if task.model.time != "continuous" and limit.controls:  # A control exists only where the rates are taken.
        stages = stages[scheme.weights[stages] > 0]
        return stages[scheme.time[stages] >= task.start + (task.model.time == "discrete-backward")]
    return stages[scheme.inside[stages] >= task.start]


def _shares(times: Array) -> Array:
    if len(times) == 1:
        return np.ones(1)
    spacing: Array = np.gradient(times)
    return spacing / spacing.sum()
