"""The times at which a model's rates jump or bend."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import sympy as sp

from kermack.engine.routine import Routine, compile_routine
from kermack.engine.system import dynamics, names_in, per_structure, translator
from kermack.model.model import TIME, Model
from kermack.results import Array

_SCAN_POINTS = 8192
_NO_STATE = np.zeros((1, 0))
_BRANCHING = (sp.Piecewise, sp.Abs, sp.Min, sp.Max)


@dataclass(frozen=True)
class Switches:
    """The conditions on time alone. Each is held fixed between its switching times, in a slot of the row."""

    conditions: tuple[sp.Basic, ...]
    parameters: frozenset[str]
    """Those that move a jump."""
    linear: tuple[bool, ...]
    gaps: Routine
    """The functions of time whose zeros are the switching times, then their slopes."""
    truth: Routine

    def times(self, values: Array, end: float) -> Array:
        """Linear gaps are solved exactly. Others are scanned, turning points included, so a narrow dip is seen."""
        count, row = len(self.linear), values[None]
        gap, slope = self.gaps(np.zeros(1), _NO_STATE, row).reshape(2, count)
        straight = np.array(self.linear) & (slope != 0)
        times: Array = -gap[straight] / slope[straight]
        times = times[(times > 0) & (times < end)]
        if curved := [k for k in range(count) if not self.linear[k]]:
            scan = np.union1d(np.linspace(0, end, max(_SCAN_POINTS, min(int(4 * end), 10**6))), times)
            scan = np.union1d(scan, self._zeros([count + k for k in curved], scan, row))
            times = np.r_[times, self._zeros(curved, scan, row)]
        return times

    def hold(self, times: Array, values: Array) -> Array:
        return self.truth(times, _NO_STATE, values[None])

    def _zeros(self, columns: list[int], scan: Array, row: Array) -> Array:
        signs = np.nan_to_num(np.sign(self.gaps(scan, _NO_STATE, row)[:, columns]))
        cell, which = np.nonzero(signs[1:] != signs[:-1])
        if not len(cell):
            return np.empty(0)
        low, high, pick = scan[cell], scan[cell + 1], (np.arange(len(cell)), np.array(columns)[which])
        for _ in range(60):
            middle = (low + high) / 2
            before = np.nan_to_num(np.sign(self.gaps(middle, _NO_STATE, row)[pick])) == signs[cell, which]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return high


@per_structure
def switches(model: Model, further: tuple[sp.Expr, ...] = ()) -> Switches | None:
    """The switches in a model's rates and in `further` expressions; None where there are none."""
    if TIME.name not in names_in(model, [*dynamics(model), *further]):
        return None
    allowed = {TIME.name, *model.parameters, *model.definitions}
    found = [
        (part, gap)
        for part, gap in dict.fromkeys(_gaps(model, further))
        if TIME.name in (names := names_in(model, [gap])) and names <= allowed
    ]
    if not found:
        return None
    conditions = tuple(part for part, _ in found if part.is_Relational)
    translate = translator(model, [])
    tape = translate.tape
    gaps = [translate(gap) for _, gap in found]
    slopes = tape.forward(gaps, {tape.t: tape.one})
    return Switches(
        conditions,
        frozenset(names_in(model, conditions) & set(model.parameters)),
        tuple(
            tape.t not in tape.needed([slope]) and not model.expand(gap).has(*_BRANCHING)
            for (_, gap), slope in zip(found, slopes, strict=True)
        ),
        compile_routine(tape, gaps + slopes),
        compile_routine(tape, [translate(condition) for condition in conditions]),
    )


def state_branches(model: Model) -> list[sp.Basic]:
    """The comparisons, abs, min and max that depend on the state, whose times nobody knows in advance."""
    state = {*model.compartments, *model.delays}
    return [part for part, gap in _gaps(model, ()) if not state.isdisjoint(names_in(model, [gap]))]


def _gaps(model: Model, further: tuple[sp.Expr, ...]) -> Iterator[tuple[sp.Basic, sp.Expr]]:
    """Each comparison, abs, min and max in use, with the expression whose sign picks its branch."""
    expressions = [*dynamics(model), *further]
    used = names_in(model, expressions)
    for expression in expressions + [
        value for name, value in model.intermediates.items() if name.name in used
    ]:
        for part in sp.preorder_traversal(expression):
            if isinstance(part, sp.Abs):
                yield part, part.args[0]
            elif isinstance(part, sp.Rel | sp.Min | sp.Max):
                yield from ((part, a - b) for a, b in combinations(part.args, 2))
