"""The look of every figure."""

from __future__ import annotations

import math
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kermack.report.numbers import rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from kermack.model.model import Model

PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#7F7F7F"]
"""Okabe and Ito's colour-blind-safe set, with indigo and grey for its yellow and black."""
INK = "#22272E"
MUTED = "#6E7781"
WIDTH = 7.0
"""In inches: the two columns of a journal's page."""

_LEGEND_ROOM = 100
"""In characters."""
_DASHES = ["-", "--", ":", "-."]


def settings() -> dict[Any, Any]:
    """Matplotlib's settings while a figure is drawn and saved."""
    from matplotlib import rcsetup

    colours, dashes = PALETTE * len(_DASHES), [dash for dash in _DASHES for _ in PALETTE]
    return {
        "axes.prop_cycle": rcsetup.cycler(color=colours, linestyle=dashes),
        "axes.axisbelow": True,
        "axes.edgecolor": MUTED,
        "axes.formatter.useoffset": False,
        "axes.grid": True,
        "axes.grid.axis": "y",
        "axes.labelcolor": INK,
        "axes.linewidth": 0.6,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "axes.titley": 1.0,  # A fixed place spares a costly search at every drawing.
        "axes.xmargin": 0.02,
        "date.converter": "concise",
        "font.family": ["Kermack Sans", "sans-serif"],
        "font.size": 9.5,
        "grid.color": "#E6E9ED",
        "grid.linewidth": 0.6,
        "legend.fontsize": 9,
        "legend.frameon": False,
        "lines.linewidth": 1.7,
        "lines.markersize": 4,
        "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
        "svg.fonttype": "none",
        "svg.hashsalt": "kermack",
        "text.color": INK,
        "text.parse_math": False,
        **{f"{axis}tick.color": MUTED for axis in "xy"},
        **{f"{axis}tick.labelcolor": INK for axis in "xy"},
        **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
        **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    }


def time_axis(axes: Axes, model: Model | None, t: ArrayLike) -> NDArray[Any]:
    """Label the x axis and give the x values of times `t`: dates where the model has an origin."""
    times = np.asarray(t, dtype=float)
    if model is not None and model.origin is not None:
        from kermack.model.model import DAYS_PER_UNIT

        days = times * DAYS_PER_UNIT[model.time_unit]
        # Matplotlib's calendar ends with the year 9999.
        if model.origin.year + np.nanmax(days, initial=0) / 365 < 9000:
            date_axis(axes)
            return np.asarray(np.datetime64(model.origin, "s") + np.round(days * 86400).astype("m8[s]"))
    axes.set_xlabel(f"Time ({'day' if model is None else model.time_unit}s)")
    return times


def date_axis(axes: Axes) -> None:
    """Put calendar dates on the x axis, as many as fit."""
    dates: Any = import_module("matplotlib.dates")  # It has no type hints.
    narrow = axes.get_position().width < 0.5
    locator = dates.AutoDateLocator(minticks=2 if narrow else 3, maxticks=6 if narrow else 9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(
            locator,
            formats=["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"],
            zero_formats=["", "%b\n%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
            offset_formats=["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y"],
        )
    )


def count_axis(axes: Axes, label: str) -> None:
    """Label the y axis, and write its numbers as 25,000 and 1.5M."""
    axes.set_ylabel(label)
    axes.yaxis.set_major_formatter(partial(_count_label, axes))


def _count_label(axes: Axes, value: float, _position: int | None) -> str:
    in_millions = axes.get_yscale() == "linear" and 1e6 <= max(map(abs, axes.get_ylim())) < 1e12
    return f"{tick_label(value / 1e6)}M" if in_millions and value else tick_label(value)


def tick_label(value: float, _position: float | None = None) -> str:
    """A formatter for any axis."""
    if 1e6 <= abs(value) < 1e12 and math.isclose(value, float(f"{value:.5g}")):
        return f"{rounded(value / 1e6, 5)}M"
    return rounded(value, 6).replace("-", "−")


def panels(figure: Figure, count: int, *, columns: int | None = None) -> list[Axes]:
    """`count` axes in a grid, in reading order."""
    columns = columns or (1 if count == 1 else 2 if count in (2, 4) else 3)
    grid = figure.add_gridspec(math.ceil(count / columns), columns)
    return [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]


def legend(owner: Figure | Axes) -> None:
    """One legend for the whole figure, above the plots, where it hides no data."""
    figure = owner.get_figure(root=True)
    assert figure is not None
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        sizes = [len(label) + 8 for label in entries]
        rows = 1 if sum(sizes) <= _LEGEND_ROOM else math.ceil(len(sizes) / max(1, _LEGEND_ROOM // max(sizes)))
        columns = math.ceil(len(sizes) / rows)
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns)
