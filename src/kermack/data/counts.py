"""Running totals and new counts: telling them apart, and turning one into the other."""

import re

import numpy as np

from kermack.results import Array

_SAYS_CUMULATIVE = re.compile(r"cum(?!b)|kumul|running|to.?date|تراكم", re.IGNORECASE)
_SAYS_NEW = re.compile(
    r"(?<![a-z])(new|neue?|nuov|nuev|nouv|novos)|daily|weekly|incid|inzid|active|current|جديد"
    r"|preval|occup|in.?bed",
    re.IGNORECASE,
)
_SAYS_TOTAL = re.compile(r"total|sum|confirmed|recovered", re.IGNORECASE)
_HINTS_CUMULATIVE = re.compile(f"{_SAYS_TOTAL.pattern}|deaths", re.IGNORECASE)


def new_counts(values: Array) -> Array:
    """Each period's rise in a running total. Unknown for the first period and next to a missing total."""
    return np.diff(np.asarray(values, dtype=float), prepend=np.nan)


def cumulative_counts(values: Array) -> Array:
    """The running total since the first known count. Unknown from the first gap on."""
    counts = np.asarray(values, dtype=float)
    started = np.logical_or.accumulate(~np.isnan(counts))
    return np.where(started, np.cumsum(np.where(started, counts, 0.0)), np.nan)


def reported_length(totals: Array) -> int:
    """How many periods precede a final run of zeros or gaps, with which publishers end a running total."""
    reported = np.flatnonzero(np.abs(totals) > 0)
    return int(reported[-1]) + 1 if len(reported) else 0


def never_falls(values: Array) -> bool:
    return bool(np.all(np.diff(values[~np.isnan(values)]) >= 0))


def merely_rises(values: Array, name: str) -> bool:
    """Whether nothing but its rising speaks for a running total, whose steps shrink or stop now and then."""
    steps = np.diff(values[~np.isnan(values)])
    shrinking = np.count_nonzero(np.diff(steps) < -1)
    standing = np.count_nonzero(steps == 0) > len(steps) / 2
    return not (_SAYS_CUMULATIVE.search(name) or _SAYS_TOTAL.search(name) or shrinking >= 8 or standing)


def looks_cumulative(values: Array, name: str = "") -> bool:
    """Whether a series rises throughout, but for rare corrections. Its name decides doubtful cases."""
    declared = bool(_SAYS_CUMULATIVE.search(name))
    if not declared and _SAYS_NEW.search(name):
        return False
    known = np.asarray(values, dtype=float)
    known = known[: reported_length(known)]
    known = known[~np.isnan(known)]
    steps = np.diff(known)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if not rises or known[-1] <= known[0] or known.min() < 0:
        return declared and not falls
    if declared:
        return bool(falls <= rises / 3)
    # A large value that stands still for many periods is no daily count, so it may be corrected more often.
    large = steps[known[1:] >= 20]
    if np.count_nonzero(large == 0) > max(len(large) / 3, 30) and falls <= rises / 10:
        return True
    # A correction is an isolated fall, whereas a wave that has turned falls again and again.
    turned = np.any((steps[1:] < 0) & (steps[:-1] < 0)) and falls > rises / 30
    if _HINTS_CUMULATIVE.search(name):
        return bool(rises >= 2 and falls <= (rises + 2) / 10 and not turned)
    return bool(rises >= 4 and falls <= rises / 15 and not turned)
