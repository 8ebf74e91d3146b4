"""How R0, a peak or a total depends on the parameters over whole ranges: contours, PRCC and Sobol indices."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from kermack.analysis import notices
from kermack.analysis.disease_free import disease_free_state
from kermack.analysis.field import Field
from kermack.analysis.indices import Index, latin_hypercube, prcc, saltelli_design, sobol, varies
from kermack.analysis.outcomes import R0, Outcomes
from kermack.analysis.parameters import checked_range, limits, position, used_names, whole_numbers
from kermack.analysis.r0 import hypotheses
from kermack.analysis.thresholds import around_threshold
from kermack.engine.system import names_in
from kermack.errors import InputError, require_choice
from kermack.model.loading import ModelSource, as_model
from kermack.model.model import Model
from kermack.parallel import Cluster, parallel_map
from kermack.results import Array, Notice, Result

if TYPE_CHECKING:
    import pandas as pd

Ranges = Mapping[str, tuple[float, float]]

_GRID = 41
_BATCH = 256
_MOST_NUMBERS = 10**8


@dataclass(frozen=True, eq=False)
class Contour:
    """`r0[j, i]` is R0 at `x[i]` of the first of the `parameters` and `y[j]` of the second."""

    parameters: tuple[str, str]
    x: Array
    y: Array
    r0: Array


@dataclass(frozen=True, eq=False)
class Outcome:
    """Its `value` at the model's own values, its median and central range over the samples, and its indices."""

    value: float
    median: float
    lower: float
    upper: float
    prcc: Mapping[str, Index]
    sobol_first: Mapping[str, Index]
    sobol_total: Mapping[str, Index]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivity(Result):
    kind = "sensitivity"

    model: Model
    contours: tuple[Contour, ...]
    outcomes: Mapping[str, Outcome]
    ranges: Ranges
    samples: int
    level: float
    until: float | None

    def _content(self) -> Mapping[str, object]:
        return {
            key: getattr(self, key) for key in ("outcomes", "ranges", "samples", "level", "until", "contours")
        }

    def to_frame(self) -> pd.DataFrame:
        """One row per outcome, index and parameter; or, for contours alone, per point of each grid."""
        import pandas as pd

        if not self.outcomes:
            grids = [(one, *np.meshgrid(one.x, one.y)) for one in self.contours]
            parts = [
                {one.parameters[0]: x.ravel(), one.parameters[1]: y.ravel(), "r0": one.r0.ravel()}
                for one, x, y in grids
            ]
            return pd.concat(map(pd.DataFrame, parts), ignore_index=True)
        return pd.DataFrame(
            {"outcome": text, "index": kind, "parameter": name, **asdict(index)}
            for text, outcome in self.outcomes.items()
            for kind in ("prcc", "sobol_first", "sobol_total")
            for name, index in getattr(outcome, kind).items()
        )


@np.errstate(all="ignore")
def sensitivity(
    model: ModelSource,
    *,
    of: Sequence[str] | str | None = None,
    until: float | None = None,
    method: str | None = None,
    vary: Sequence[str] | str | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    spread: float = 0.25,
    samples: int = 1024,
    level: float = 0.95,
    contour: Sequence[str] | str | None = None,
    at: float = 0.0,
    seed: int = 0,
    threads: int | None = None,
    cluster: Cluster = None,
    set: Mapping[str, float] | None = None,
) -> Sensitivity:
    """Rank the parameters by their effect on each outcome, and draw R0 over each pair "a,b" in `contour`.

    `of` takes R0 (the default), peak(EXPR), peak_time(EXPR), infections, or any expression at `until`, which may
    hold cumulative(flow). `method` is prcc, sobol or both (the default). The parameters in `vary` (by default
    those in `ranges`, or else all) are uniform over their `ranges`, or else within `spread` of their values.
    With `contour` and none of `of`, `method` and `vary`, only the contours are drawn.
    """
    model = as_model(model, set)
    _check(method, spread, samples, level, seed)
    given = {
        member: checked_range(model, member, ends)
        for name, ends in (ranges or {}).items()
        for member in _members(model, name)
    }

    def run(outcomes: Outcomes, names: Sequence[str], points: Array) -> Array:
        rows = np.tile(np.array(list(model.values.values())), (len(points), 1))
        rows[:, [position(model, name) for name in names]] = points
        batches = np.array_split(rows, math.ceil(len(rows) / _BATCH))
        return np.vstack(
            parallel_map(outcomes, batches, label="Sensitivity", threads=threads, cluster=cluster)
        )

    pairs = [_pair(model, text) for text in _listed(contour)]
    contours = tuple(_contour(Field(model, at), pair, given, run) for pair in pairs)
    result = Sensitivity(
        model=model, contours=contours, outcomes={}, ranges={}, samples=0, level=level, until=None
    )
    texts = list(dict.fromkeys(R0 if text.strip() == "r0" else text.strip() for text in _listed(of))) or [R0]
    warnings = list(_about_r0(Field(model, at), contours)) if pairs or R0 in texts else []
    if pairs and not (of or method or vary):
        return replace(result, warnings=tuple(warnings))
    outcomes = Outcomes(model, texts, at=at, until=until)
    varied = _ranges(model, _listed(vary) or ([] if pairs else list(given)), given, spread)
    count = 1 << (samples - 1).bit_length() if method != "prcc" else samples
    study = _Study(varied, count, method or "both", level, seed)
    lows, highs = np.array(list(varied.values())).T
    table = run(outcomes, list(varied), lows + (highs - lows) * study.design(len(model.values)))
    own = outcomes(np.array([list(model.values.values())]))[0]
    found = {
        text: study.summarise(text, float(own[k]), table[:, k], warnings) for k, text in enumerate(texts)
    }
    return replace(
        result, outcomes=found, ranges=varied, samples=count, until=outcomes.until, warnings=tuple(warnings)
    )


@dataclass(frozen=True)
class _Study:
    """Its design is the Latin hypercube, then Saltelli's blocks, as the method needs them."""

    ranges: Ranges
    count: int
    method: str
    level: float
    seed: int

    def design(self, width: int) -> Array:
        size = len(self.ranges)
        if self.count < size + 10:
            raise InputError(
                f"{size} parameters need at least {size + 10} samples. Raise --samples, or vary fewer."
            )
        if self.count * (1 if self.method == "prcc" else size + 3) * width > _MOST_NUMBERS:
            raise InputError(
                f"{self.count:,} samples of {size} parameters make too many runs. Name fewer with --vary, lower --samples, or use --method prcc."
            )
        makers = {"prcc": [latin_hypercube], "sobol": [saltelli_design]}.get(
            self.method, [latin_hypercube, saltelli_design]
        )
        return np.vstack([make(self.count, size, self.seed) for make in makers])

    def summarise(self, text: str, value: float, runs: Array, warnings: list[Notice]) -> Outcome:
        names, size = list(self.ranges), len(self.ranges)
        ranked: list[Index] = []
        first, total, explained = ranked, ranked, 1.0
        if self.method != "sobol":
            ranked, explained = prcc(
                latin_hypercube(self.count, size, self.seed), runs[: self.count], self.level
            )
        if self.method != "prcc":
            first, total = sobol(runs[-self.count * (size + 2) :], size, self.level, self.seed)
        warnings += _about_samples(text, runs, explained, [*first, *total])
        finite = runs[np.isfinite(runs)]
        shares = [0.5, (1 - self.level) / 2, (1 + self.level) / 2]
        median, lower, upper = np.quantile(finite if len(finite) else [math.nan], shares).tolist()
        return Outcome(
            value,
            median,
            lower,
            upper,
            *(dict(zip(names, one, strict=False)) for one in (ranked, first, total)),
        )


def _check(method: str | None, spread: float, samples: int, level: float, seed: int) -> None:
    require_choice("method", method or "both", ("prcc", "sobol", "both"))
    if not 0 < spread <= 1:
        raise InputError(
            "--spread is a share of each value: give a number above 0 and at most 1, such as 0.25."
        )
    if not 0 < level < 1:
        raise InputError("--level must lie between 0 and 1, such as 0.95.")
    if samples < 16 or seed < 0:
        raise InputError("--samples must be at least 16." if samples < 16 else "--seed must be 0 or more.")


def _listed(words: Sequence[str] | str | None) -> list[str]:
    return [words] if isinstance(words, str) else list(words or ())


def _members(model: Model, name: str) -> list[str]:
    """A grouped name stands for all its groups."""
    names = list(model.values)
    return [names[position(model, member)] for member in model.members(name) or [name]]


def _pair(model: Model, text: str) -> tuple[str, str]:
    names = [part.strip() for part in re.split(r",(?![^\[]*\])", text)]
    found = [list(model.values)[position(model, name)] for name in names] if len(names) == 2 else []
    if not found or found[0] == found[1]:
        raise InputError(f"--contour takes two different parameters, as in beta,gamma; not '{text}'.")
    return found[0], found[1]


def _contour(
    field: Field, pair: tuple[str, str], given: Ranges, run: Callable[[Outcomes, Sequence[str], Array], Array]
) -> Contour:
    model = field.model
    x, y = (
        np.linspace(*(given.get(name) or around_threshold(field, position(model, name), 2)), _GRID)
        for name in pair
    )
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    return Contour(
        pair, x, y, run(Outcomes(model, [R0], at=field.at, until=None), pair, points).reshape(_GRID, _GRID)
    )


def _ranges(model: Model, chosen: Sequence[str], given: Ranges, spread: float) -> Ranges:
    timing = [delay.lag for delay in model.delays.values()] + [model.order] * (model.order is not None)
    jumps = [part for event in model.events for part in (event.at, *event.sets.values())]
    used = (used_names(model) | names_in(model, [*timing, *jumps])) - whole_numbers(model)
    every = [name for name, value in model.values.items() if name in used and (value or name in given)]
    found = {}
    for name in [member for word in chosen for member in _members(model, word)] or every:
        value, (low, high) = model.values[name], limits(model, name)
        ends = given.get(name) or (
            max(low, value - spread * abs(value)),
            min(high, value + spread * abs(value)),
        )
        if ends[0] < ends[1]:
            found[name] = checked_range(model, name, ends) if chosen else ends
        elif chosen:
            raise InputError(
                f"{name} is {value:g}, which suggests no range. Give it one: --range {name}=LOW,HIGH."
            )
    if not found:
        raise InputError("The model has no parameter to vary. Give its rates names under [parameters].")
    return found


def _about_r0(field: Field, contours: Sequence[Contour]) -> Iterator[Notice]:
    yield from notices.frozen_time(field)
    yield from notices.failed_hypotheses(
        hypotheses(field, disease_free_state(field, field.values), field.values)
    )
    for one in contours:
        if np.isnan(one.r0).any():
            pair = " and ".join(one.parameters)
            yield Notice(
                "failed-samples",
                f"R0 is undefined, or a rate negative, in {np.isnan(one.r0).mean():.1%} of the grid over {pair}; that part is blank.",
            )


def _about_samples(text: str, runs: Array, explained: float, shares: Sequence[Index]) -> Iterator[Notice]:
    if failed := int(np.count_nonzero(~np.isfinite(runs))):
        message = f"{text} could not be computed in {failed:,} of {len(runs):,} runs. They are left out, which may bias the indices: narrow the ranges."
        yield Notice("failed-samples", message)
    if failed < len(runs) and not varies(runs):
        yield Notice("constant-outcome", f"{text} does not change over these ranges, so it has no indices.")
    if explained < 0.7:
        message = f"The ranks of the parameters explain only {explained:.0%} of those of {text}, so PRCC may miss an effect. Rely on the Sobol indices."
        yield Notice("not-monotone", message)
    if any(share.upper - share.lower > 0.3 for share in shares):
        yield Notice("few-samples", f"The Sobol indices of {text} have wide intervals. Raise --samples.")
