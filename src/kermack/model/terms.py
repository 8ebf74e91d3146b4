"""A rate as a sum of terms, multiplied out over the compartments only: (1 - p)*beta stays one coefficient."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property

import sympy as sp

from kermack.model.algebra import add, multiply, power, value_of
from kermack.model.model import TIME, Model, symbol

_MOST_SPLITS = 3000
_FEW = 1e-3

Keep = Callable[[sp.Expr, sp.Expr], bool]
"""Given what multiplies a bracket, and the bracket: whether it stays closed."""


def _never(multiplier: sp.Expr, bracket: sp.Expr) -> bool:
    return False


def point(model: Model, given: Mapping[str, float], t: float = 0.0) -> dict[sp.Symbol, float]:
    """A number for every symbol. `given` has the compartments, and any other name that is to differ."""
    numbers = {name: table.values[min(int(t), len(table.values) - 1)] for name, table in model.inputs.items()}
    numbers |= model.values | dict(given)
    numbers = {name: numbers[delay.of] for name, delay in model.delays.items()} | numbers
    values = {TIME: t} | {symbol(name): value for name, value in numbers.items()}
    for name, expression in model.intermediates.items():
        values[name] = value_of(expression, values)
    return values


class Terms:
    """Splits the expressions of one model."""

    def __init__(self, model: Model) -> None:
        self.model, self.intermediates = model, model.intermediates
        self._held = {symbol(name): frozenset([name]) for name in model.compartments}
        for name, delay in model.delays.items():
            self._held[symbol(name)] = self._held.get(symbol(delay.of), frozenset())
        for name, value in self.intermediates.items():
            self._held[name] = self.compartments(value)

    def compartments(self, expression: sp.Expr) -> frozenset[str]:
        """Those that the expression depends on, directly, delayed or through definitions."""
        if expression not in self._held:
            self._held[expression] = frozenset().union(*map(self.compartments, expression.args))
        return self._held[expression]

    def drivers(self, term: sp.Expr) -> frozenset[str]:
        """The compartments outside the term's denominators: S and I, in beta*S*I/N."""
        if term in self.intermediates:
            return self.drivers(self.intermediates[term]) if self._held[term] else frozenset()
        if term.is_Pow and term.exp.is_negative:
            return frozenset()
        if term.is_Mul:
            return frozenset().union(*map(self.drivers, term.args))
        return self.compartments(term)

    def split(self, expression: sp.Expr, keep: Keep = _never) -> list[sp.Expr]:
        """Terms that add up to `expression`."""
        done, waiting = [], list(sp.Add.make_args(expression))
        for _ in range(_MOST_SPLITS):
            if not waiting:
                break
            term = waiting.pop()
            if pieces := self._open_one(term, keep):
                waiting += pieces
            elif term != 0:
                done.append(term)
        return done + waiting

    def collect(self, expression: sp.Expr, keep: Keep = _never) -> dict[sp.Expr, sp.Expr]:
        """The coefficient of each distinct function of the state."""
        weights = defaultdict(list)
        for weight, part in map(self.separate, self.split(expression, keep)):
            weights[part].append(weight)
        return {part: add(listed) for part, listed in weights.items()}

    def separate(self, term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The term's coefficient, and its part that depends on the state."""
        factors = sp.Mul.make_args(term)
        varying = [factor for factor in factors if self.compartments(factor)]
        return multiply(factor for factor in factors if factor not in varying), multiply(varying)

    def is_loss(self, term: sp.Expr) -> bool:
        """Judged at the model's values, and factor by factor, so that a rate set to zero keeps its side."""
        return sum(value_of(factor, self._sparse) < 0 for factor in sp.Mul.make_args(term)) % 2 == 1

    @cached_property
    def _sparse(self) -> dict[sp.Symbol, float]:
        return point(self.model, dict.fromkeys(self.model.compartments, _FEW))

    def _open_one(self, term: sp.Expr, keep: Keep) -> list[sp.Expr]:
        factors = sp.Mul.make_args(term)
        for index, factor in enumerate(factors):
            base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
            inside = self.intermediates.get(base, base)
            if (inside.is_Add or inside != base) and exponent in (1, 2) and self.compartments(base):
                rest = multiply([*factors[:index], *factors[index + 1 :], power(base, exponent - 1)])
                if not keep(rest, inside):
                    pieces = (multiply([rest, piece]) for piece in sp.Add.make_args(inside))
                    return [part for piece in pieces for part in sp.Add.make_args(piece)]
        return []
