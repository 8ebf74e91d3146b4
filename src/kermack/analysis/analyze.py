"""The mathematics of a model, from positivity to the stability of each equilibrium."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from kermack.analysis import notices
from kermack.analysis.balance import Balance, balance
from kermack.analysis.boundedness import Total, boundedness, ceilings
from kermack.analysis.current import effective_reproduction, growth_rate
from kermack.analysis.disease_free import disease_free_state, drifting
from kermack.analysis.equilibria import Endemic, Equilibrium, endemic_formulas, endemic_points, equilibrium
from kermack.analysis.field import Field
from kermack.analysis.formulas import MOST_COMPARTMENTS, r0_formulas
from kermack.analysis.parameters import changed, limits, position, used_names
from kermack.analysis.positivity import DISPROVED, Face, overall, positivity
from kermack.analysis.r0 import reproduction_number
from kermack.analysis.reproduction import R0, Effect, describe_r0, effects, optional_text
from kermack.analysis.thresholds import direction
from kermack.analysis.thresholds import threshold as find_threshold
from kermack.analysis.working import Working, working
from kermack.engine.simulate import simulate
from kermack.engine.system import names_in
from kermack.model.loading import ModelSource, as_model
from kermack.model.model import Model
from kermack.model.writing import write_expression
from kermack.results import Array, Notice, Result

if TYPE_CHECKING:
    import pandas as pd

_MOST_THRESHOLDS_UNASKED = 20


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The effective reproduction number `r` at each `time`."""

    time: Array
    r: Array


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Result):
    kind = "analysis"

    model: Model
    at: float
    r0: R0
    r_initial: float
    growth_rate: float
    """Of the infected at the initial state, per unit of time."""
    effects: Mapping[str, Effect]
    thresholds: Mapping[str, float | None]
    """The value of each parameter at which R0 = 1, the others being as they are; None where there is none."""
    direction: str | None
    """Of the bifurcation at R0 = 1: forward, backward, or None where there is none or it is degenerate."""
    disease_free: Equilibrium
    endemic: tuple[Equilibrium, ...]
    endemic_complete: bool
    """True where the list is proved complete; False where it came from a search."""
    positivity: tuple[Face, ...]
    boundedness: tuple[Total, ...]
    trajectory: Trajectory | None
    _system: Balance

    @property
    def sensitivity(self) -> dict[str, float]:
        """The elasticities (p/R0) dR0/dp."""
        return {name: effect.elasticity for name, effect in self.effects.items()}

    @property
    def herd_immunity(self) -> float:
        """The share of all new infections that must be prevented to bring R0 to 1."""
        return 0.0 if self.r0.value <= 1 else 1 - 1 / self.r0.value

    @property
    def doubling_time(self) -> float:
        return math.log(2) / self.growth_rate if self.growth_rate > 0 else math.nan

    @property
    def conserved_totals(self) -> int:
        return len(self._system.totals.pivots)

    @cached_property
    def working(self) -> Working:
        """The symbolic Jacobian and characteristic polynomial, derived when first asked for."""
        return working(self._system, disease_free_state(self._system.field, self._system.field.values))

    def _content(self) -> Mapping[str, object]:
        faces = {
            one.compartment: {"verdict": one.verdict, "term": optional_text(one.term)}
            for one in self.positivity
        }
        totals = [
            {
                "compartments": one.compartments,
                "equation": write_expression(one.equation),
                "verdict": one.verdict,
                "limit": optional_text(one.limit),
                "ceiling": one.ceiling,
                "term": optional_text(one.term),
            }
            for one in self.boundedness
        ]
        derivatives = {
            name: {
                "value": one.derivative,
                "formula": optional_text(one.derivative_formula),
                "elasticity_formula": optional_text(one.elasticity_formula),
            }
            for name, one in self.effects.items()
        }
        plain = (
            "at",
            "r_initial",
            "growth_rate",
            "doubling_time",
            "herd_immunity",
            "thresholds",
            "direction",
        )
        return {
            "r0": self.r0.content(),
            **{key: getattr(self, key) for key in plain},
            "sensitivity": self.sensitivity,
            "derivatives": derivatives,
            "disease_free": self.disease_free.content(),
            "endemic": [one.content() for one in self.endemic],
            "endemic_complete": self.endemic_complete,
            "positivity": {
                "verdict": overall([one.verdict for one in self.positivity]),
                "compartments": faces,
            },
            "boundedness": {"verdict": overall([one.verdict for one in self.boundedness]), "totals": totals},
            "trajectory": self.trajectory,
        }

    def to_frame(self) -> pd.DataFrame:
        """Each parameter's value, its effect on R0, and its value at R0 = 1."""
        import pandas as pd

        values = self.model.values
        rows = [
            (n, values[n], one.derivative, one.elasticity, self.thresholds.get(n))
            for n, one in self.effects.items()
        ]
        columns = ["parameter", "value", "derivative", "elasticity", "threshold"]
        return pd.DataFrame(rows, columns=columns).set_index("parameter").astype(float)


@np.errstate(all="ignore")
def analyze(
    model: ModelSource,
    *,
    at: float = 0.0,
    until: float | None = None,
    threshold: Sequence[str] | str | None = None,
    set: Mapping[str, float] | None = None,
) -> Analysis:
    """R0 and its elasticities, equilibria and their stability, positivity and boundedness.

    Rates that change with time are frozen at `at`. `until` adds R along the solution up to that time.
    `threshold` names the parameters whose value at R0 = 1 is wanted: by default all, in a model with few.
    """
    model = as_model(model, set)
    field = Field(model, float(at))
    asked = [
        position(model, name) for name in ([threshold] if isinstance(threshold, str) else threshold or ())
    ]
    trajectory, run_warnings = (None, ()) if until is None else _trajectory(field, until)
    values, system = field.values, balance(field, field.values)
    free, r0 = disease_free_state(field, values), reproduction_number(field, values)
    formulas = r0_formulas(field, free, r0)
    slopes = effects(field, r0, formulas)
    thresholds = _thresholds(field, slopes, asked) if math.isfinite(r0) else {}
    found = endemic_points(system, free[system.active])
    totals, initial = boundedness(field), field.initial(values)
    described = describe_r0(field, free, r0, formulas)
    sound = all(hypothesis.holds for hypothesis in described.hypotheses)
    critical = _critical(field, slopes, thresholds) if sound else None
    result = Analysis(
        model=model,
        at=field.at,
        r0=described,
        r_initial=float(effective_reproduction(model, initial[None], values, np.array([field.at]))[0]),
        growth_rate=growth_rate(field, initial),
        effects=slopes,
        thresholds=thresholds,
        direction=critical and direction(field, changed(values, *critical)),
        disease_free=_disease_free(system, free, formulas.disease_free),
        endemic=_endemic(system, found.points),
        endemic_complete=found.complete,
        positivity=positivity(field, ceilings(totals)),
        boundedness=totals,
        trajectory=trajectory,
        _system=system,
    )
    persistence = _persistence(result, field, critical) if sound else ()
    return replace(
        result, warnings=(*notices.frozen_time(field), *persistence, *_doubts(result, found), *run_warnings)
    )


def _trajectory(field: Field, until: float) -> tuple[Trajectory, tuple[Notice, ...]]:
    run = simulate(field.model, until=until)
    states = np.column_stack([run.series[name] for name in field.names])
    return Trajectory(
        run.time, effective_reproduction(field.model, states, field.values, run.time)
    ), run.warnings


def _thresholds(field: Field, slopes: Mapping[str, Effect], asked: Sequence[int]) -> dict[str, float | None]:
    names, used = list(field.model.values), used_names(field.model)
    if not asked:
        # A name at zero has no elasticity, but may well bring R0 to 1.
        idle = [name for name in names if name in used and not field.model.values[name]]
        moving = [name for name in names if name in idle or (name in slopes and slopes[name].elasticity)]
        asked = [names.index(name) for name in moving] if len(moving) <= _MOST_THRESHOLDS_UNASKED else []
    return {names[index]: find_threshold(field, index) for index in asked}


def _critical(
    field: Field, slopes: Mapping[str, Effect], thresholds: Mapping[str, float | None]
) -> tuple[int, float] | None:
    """The parameter most like a transmission rate, which raises R0 and leaves the population alone, at R0 = 1."""
    moving = {
        position(field.model, name): one.elasticity for name, one in slopes.items() if abs(one.elasticity) > 0
    }
    ranked = sorted(
        moving, key=lambda i: (moving[i] < 0, i in field.disease_free_movers, -round(abs(moving[i]), 6))
    )
    for index in ranked[:3]:
        name = list(field.model.values)[index]
        value = thresholds[name] if name in thresholds else find_threshold(field, index)
        if value is not None:
            return index, value
    return None


def _lasts_below_one(field: Field, index: int, value: float) -> bool:
    """Whether there is an endemic equilibrium just below R0 = 1. One can be there after a forward bifurcation."""
    name = list(field.model.values)[index]
    low, high = limits(field.model, name)
    for trial in (float(f"{value * factor:.6g}") for factor in (0.999, 1.001)):
        if low <= trial <= high and reproduction_number(field, changed(field.values, index, trial)) < 1:
            there = Field(field.model.with_values({name: trial}), field.at)
            system = balance(there, there.values)
            return bool(endemic_points(system, disease_free_state(there, there.values)[system.active]).points)
    return False


def _disease_free(system: Balance, free: Array, formulas: Mapping[str, sp.Expr]) -> Equilibrium:
    field, state = system.field, free.copy()
    state[np.setdiff1d(drifting(field, free, field.values), system.active)] = np.nan
    known = {name: value for name, value in formulas.items() if not np.isnan(state[field.names.index(name)])}
    return equilibrium(system, state, known)


def _endemic(system: Balance, points: Sequence[Array]) -> tuple[Equilibrium, ...]:
    states = np.full((len(points), len(system.field.names)), np.nan)
    states[:, system.active] = np.reshape(points, (len(points), len(system.active)))
    return tuple(map(partial(equilibrium, system), states, endemic_formulas(system, points)))


def _persistence(result: Analysis, field: Field, critical: tuple[int, float] | None) -> Iterator[Notice]:
    cure = "`kermack bifurcation` shows how far a parameter must move."
    small = len(field.names) <= MOST_COMPARTMENTS
    if result.r0.value < 1 and result.endemic:
        yield notices.not_enough(
            f"at R0 = {result.r0.value:.4g} there is still an endemic equilibrium. {cure}"
        )
    elif result.direction == "backward" or (small and critical and _lasts_below_one(field, *critical)):
        yield notices.not_enough(f"an established infection can last some way below R0 = 1. {cure}")


def _doubts(result: Analysis, found: Endemic) -> Iterator[Notice]:
    r0 = result.r0
    yield from notices.failed_hypotheses(r0.hypotheses)
    if r0.expression is None and math.isfinite(r0.value):
        yield Notice(
            "no-closed-form",
            "No closed form for R0 was found within the bound on symbolic work; its value is numeric.",
        )
    if kinked := [name for name, effect in result.effects.items() if not effect.smooth]:
        message = (
            f"R0 has a kink here in {', '.join(kinked[:8])}, as at a tie between strains, so it has no derivative: "
            "the elasticity shown is the mean of the two sides."
        )
        yield Notice("r0-kink", message)
    if not found.complete:
        yield Notice(
            "equilibria-searched",
            "The endemic equilibria came from a search, so the list is not proved complete.",
        )
    if found.continuum:
        yield Notice(
            "endemic-continuum",
            "There is a continuum of endemic equilibria, which is not listed: the start decides which is reached.",
        )
    for face in result.positivity:
        if face.verdict == DISPROVED:
            when = " for controls within their bounds" if _holds_control(result.model, face.term) else ""
            message = (
                f"{face.compartment} can go below zero{when}, through the term {optional_text(face.term)}."
            )
            yield Notice("not-positive", message)


def _holds_control(model: Model, term: sp.Expr) -> bool:
    return any(
        (model.delays[n].of if n in model.delays else n) in model.controls for n in names_in(model, [term])
    )
