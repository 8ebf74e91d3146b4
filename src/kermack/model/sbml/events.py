"""SBML's timed events: a parameter's change becomes a conditional in time, and a change of state a jump."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import sympy as sp

from kermack.errors import InputError
from kermack.model.algebra import ZERO, add, choose, compare, negate, value_of
from kermack.model.model import TIME, Event, symbol
from kermack.model.sbml.identifiers import Identifiers
from kermack.model.sbml.mathml import divide

Values = Mapping[sp.Symbol, float]
Changes = list[tuple[sp.Expr, sp.Expr]]
"""Times and the values from then on, in the order in which they happen."""


class Timed(NamedTuple):
    element: Any
    trigger: sp.Expr
    at: sp.Expr
    provided: sp.Basic
    """The rest of the trigger, in constants."""
    rank: tuple[float, float]
    """The time at the file's values, and then the priority."""


def timed(element: Any, identifiers: Identifiers, values: Values) -> Timed | None:
    """When the event happens; None if it never does."""
    read, moment = identifiers.mathematics, identifiers.at(TIME, {})
    condition = read.condition(element.getTrigger().getMath(), moment) if element.isSetTrigger() else sp.false
    if condition is sp.false:
        return None
    trigger, strict, provided = _threshold(condition, values)
    delay, priority = (
        read.value(part.getMath(), moment) if part is not None and part.isSetMath() else ZERO
        for part in (element.getDelay(), element.getPriority())
    )
    if not (delay.free_symbols | priority.free_symbols) <= values.keys():
        raise InputError("A delay or priority that changes over time is not supported. Make it constant.")
    if delay is not ZERO and condition.func is sp.And and not element.getTrigger().getPersistent():
        raise InputError(
            "A delayed event that can be cancelled is not supported. Make its trigger persistent."
        )
    when = value_of(trigger, values)
    if math.isnan(when):
        raise InputError("The event's time is not a finite number. Check its trigger.")
    if when < 0 or (when == 0 and not strict):
        # SBML fires on a change from false to true; `initialValue` is the trigger's state before t = 0.
        if element.getTrigger().getInitialValue():
            return None
        trigger = trigger if when == 0 else ZERO
    at = add([trigger, delay])
    provided = provided.xreplace({TIME: trigger})
    return Timed(element, trigger, at, provided, (value_of(at, values), -value_of(priority, values)))


def _threshold(condition: sp.Basic, values: Values) -> tuple[sp.Expr, bool, sp.Basic]:
    """Read `time >= T and ...` as T, whether the comparison is strict, and the rest."""
    lower, rest = [], []
    for part in (_solved_for_time(part, values) for part in sp.And.make_args(condition)):
        if part.free_symbols <= values.keys():
            rest.append(part)
        elif part.is_Relational and part.gts == TIME and part.lts.free_symbols <= values.keys():
            lower.append(part)
        elif part.is_Relational and part.lts == TIME and part.gts.free_symbols <= values.keys():
            rest.append(part)
        else:
            lower = []
            break
    if len(lower) != 1:
        raise InputError("A trigger other than 'time >= T' is not supported. Give the event a fixed time.")
    return lower[0].lts, "=" not in lower[0].rel_op, sp.And(*rest)


def _solved_for_time(part: sp.Basic, values: Values) -> sp.Basic:
    """`time/7 - 2 > 0` as `time > 14`. Anything that is not such a straight line stays as it is."""
    if not part.is_Relational or TIME in part.args or part.free_symbols - values.keys() != {TIME}:
        return part
    gap = add([part.gts, negate(part.lts)])
    slope = gap.diff(TIME)
    if TIME in slope.free_symbols or gap.has(sp.Piecewise) or not abs(value_of(slope, values)) > 0:
        return part
    sign = (">" if value_of(slope, values) > 0 else "<") + "=" * ("=" in part.rel_op)
    return compare(sign, TIME, divide(negate(gap.xreplace({TIME: ZERO})), slope))


def play(
    events: list[Timed], identifiers: Identifiers, initial: Mapping[str, sp.Expr], values: Values
) -> tuple[dict[str, sp.Expr], list[Event]]:
    """The conditional for each value that changes in steps, and the jumps of all else that events change.

    `initial` holds the candidates for steps. One that is ever set from the state must itself be state.
    """
    steps = dict(initial)
    changes: dict[str, Changes] = {key: [] for key in steps}
    jumps: list[Event] = []
    for batch in _batches(events):
        new = {
            key: value
            for event in batch
            for key, value in _assignments(event, identifiers, steps, values).items()
        }
        if stateful := {
            key for key in new.keys() & steps.keys() if not new[key].free_symbols <= values.keys()
        }:
            return play(
                events, identifiers, {key: initial[key] for key in initial if key not in stateful}, values
            )
        for key in new.keys() & steps.keys():
            steps[key] = new[key]
            changes[key].append((batch[0].at, new[key]))
        if sets := {identifiers.name(key): value for key, value in new.items() if key not in steps}:
            name = batch[0].element.getId() or identifiers.name("event", f"_{len(jumps) + 1}")
            jumps.append(Event(name, batch[0].at, sets))
    return {key: _in_steps(initial[key], changes[key]) for key in steps}, jumps


def _batches(events: list[Timed]) -> list[list[Timed]]:
    """The events in order. Those at one time that all take their values beforehand act as one."""
    batches = []
    for _, together in groupby(sorted(events, key=lambda event: event.rank), key=lambda event: event.at):
        batch = list(together)
        as_one = all(event.element.getUseValuesFromTriggerTime() for event in batch)
        batches += [batch] if as_one else [[event] for event in batch]
    return batches


def _assignments(
    event: Timed, identifiers: Identifiers, steps: Mapping[str, sp.Expr], values: Values
) -> dict[str, sp.Expr]:
    early = event.element.getUseValuesFromTriggerTime() and event.at != event.trigger
    moment = identifiers.at(event.trigger if early else event.at, {} if early else steps)
    new = {}
    for assignment in (each for each in event.element.getListOfEventAssignments() if each.isSetMath()):
        key = assignment.getVariable()
        value = identifiers.mathematics.value(assignment.getMath(), moment)
        if early and not value.free_symbols <= values.keys():
            raise InputError(
                f"The delayed event '{event.element.getId()}' takes changing values from its trigger time, "
                "which is not supported. Move the delay into the trigger."
            )
        new[key] = choose([(value, event.provided)], steps.get(key, symbol(identifiers.name(key))))
    return new


def _in_steps(initial: sp.Expr, changes: Changes) -> sp.Expr:
    """The latest change holds, also when times that are parameters are later set in another order."""
    if all(time.is_number for time, _ in changes):
        before = [initial, *(value for _, value in changes)]
        return choose(
            zip(before, (compare("<", TIME, time) for time, _ in changes), strict=False), before[-1]
        )
    branches = []
    for place, (time, value) in enumerate(changes):
        not_overtaken = (
            sp.Or(compare("<=", other, time), compare("<", TIME, other)) for other, _ in changes[:place]
        )
        branches.append((value, sp.And(compare(">=", TIME, time), *not_overtaken)))
    return choose(reversed(branches), initial)
