"""What a result has to show, apart from the medium: terminal, HTML, LaTeX and CSV all render these blocks.

All text is plain text; the renderers escape it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from importlib import import_module
from typing import TYPE_CHECKING

from kermack.results import Result

if TYPE_CHECKING:
    import sympy as sp
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Formula:
    """`left = right`. `left` is LaTeX that kermack wrote; `right` is a SymPy expression or matrix, or such LaTeX."""

    left: str
    right: sp.Basic | str


@dataclass(frozen=True)
class Table:
    """Cells are raw values: renderers round the numbers and typeset the expressions. `name` is a file stem."""

    name: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | bool | date | sp.Basic | None]]


@dataclass(frozen=True)
class Chart:
    """`draw` fills an empty, styled figure, and is called only when the picture is needed."""

    name: str
    caption: str
    draw: Callable[[Figure], None]
    height: float = 3.6
    """In inches, for a width of 7."""


Block = Heading | Paragraph | Formula | Table | Chart


@dataclass(frozen=True)
class Section:
    """A result, presented. Its warnings are added by the renderers. The first chart is `result.plot()`."""

    title: str
    findings: Sequence[str]
    """A few plain sentences, which also open the report."""
    summary: Sequence[Block]
    """Shown everywhere; a terminal leaves out the charts. Short."""
    details: Callable[[], Sequence[Block]] = tuple
    """Shown in HTML and LaTeX only, so built only for them."""


def describe(result: Result) -> Section:
    section: Section = import_module(f"kermack.report.sections.{result.kind}").describe(result)
    return section
