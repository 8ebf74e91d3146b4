"""The default forecaster: the members' mean on a log scale, spread by the series' own past errors.

It forecasts from every week at once. Row k uses only weeks up to k, so the last row is the forecast and the
others are its backtest.
"""

import numpy as np

from kermack.forecasting import members, tuning
from kermack.forecasting.counts import WEEK, Counts
from kermack.forecasting.replay import Replay
from kermack.forecasting.scoring import LEVELS, outcomes
from kermack.forecasting.windows import LONGEST_SILENCE, Windows, cut_windows
from kermack.results import Array, Notice

_MEMBERS = {"renewal": members.renewal, "sirs": members.depletion, "trend": members.damped_trend}


def replay_ensemble(counts: Counts, weeks: int, leading: Counts | None = None) -> Replay:
    windows, reach = cut_windows(counts), weeks + LONGEST_SILENCE
    unit = np.where(windows.usable, windows.unit, np.nan)[:, None]
    observed = np.log1p(np.maximum(outcomes(counts.weekly(), weeks), 0) / unit)
    paths = {name: _from_origin(member(windows, reach), windows) for name, member in _MEMBERS.items()}
    centre = np.mean(list(paths.values()), axis=0)
    warnings = _faults(windows, counts.name)
    if leading is not None:
        signal = cut_windows(leading)
        ahead = np.mean([member(signal, reach) for member in _MEMBERS.values()], axis=0)
        follower = _from_origin(members.follower(windows, signal, ahead), windows)
        usable = (signal.usable & signal.totals.any(axis=1))[:, None]
        paths["leading"] = np.where(usable, follower, np.nan)
        weight = usable * _earned_weight(observed - paths["leading"], observed - centre)
        centre = centre + weight * (follower - centre)
        warnings += _faults(signal, leading.name) if usable[-1] else [_unused(leading.name)]

    expected = _expected_error(centre, windows)
    surprises = np.minimum(np.abs(observed - centre) / expected, tuning.WORST_ERROR)
    scale = np.minimum(expected * _mean_so_far(surprises, prior=1), tuning.WIDEST)
    quantiles = np.maximum(np.expm1(centre[..., None] + scale[..., None] * _student(LEVELS)), 0)
    return Replay(
        method="ensemble" if leading is None else f"ensemble, led by {leading.name}",
        quantiles=np.round(quantiles) * unit[..., None],
        members={name: np.expm1(path[-1]) * unit[-1] for name, path in paths.items()},
        warnings=tuple(warnings),
    )


def _student(levels: Array) -> Array:
    """Quantiles of Student's t with 4 degrees of freedom, whose mean absolute value is 1."""
    root = np.sqrt(4 * levels * (1 - levels))
    return np.asarray(2 * np.sign(levels - 0.5) * np.sqrt(np.abs(np.cos(np.arccos(root) / 3) / root - 1)))


def _from_origin(path: Array, windows: Windows) -> Array:
    """Drop the weeks that passed between the last report and the origin."""
    passed = np.minimum(windows.silence // WEEK, LONGEST_SILENCE)
    weeks = np.arange(path.shape[1] - LONGEST_SILENCE)
    return np.maximum(np.take_along_axis(path, passed[:, None] + weeks, axis=1), 0)


def _expected_error(centre: Array, windows: Windows) -> Array:
    """From the epidemic's drift, the noise in both the last week and the coming one, and Poisson counting."""
    drift = tuning.SPREAD * (np.arange(1, centre.shape[1] + 1) + windows.silence[:, None] / WEEK)
    counting = np.exp(-centre) - np.exp(-2 * centre)
    return np.asarray(np.sqrt(drift**2 + 2 * windows.noise[:, None] ** 2 + counting))


def _earned_weight(errors: Array, rival_errors: Array) -> Array:
    """Weights in inverse proportion to squared past errors (Bates and Granger 1969)."""
    usual = tuning.SPREAD * np.arange(1, errors.shape[1] + 1)
    own, rival = (
        _mean_so_far(np.minimum(np.abs(each) / usual, tuning.WORST_ERROR), prior=1)
        for each in (errors, np.where(np.isnan(errors), np.nan, rival_errors))
    )
    return tuning.LEADING_ODDS / (tuning.LEADING_ODDS + (own / rival) ** 2)


def _mean_so_far(values: Array, prior: float) -> Array:
    """For each origin and horizon, a fading mean over the earlier origins whose outcome was known by then."""
    origins, weeks = values.shape
    made = np.arange(origins)[:, None] - np.arange(1, weeks + 1)
    arrived = np.where(made >= 0, values[np.maximum(made, 0), np.arange(weeks)], np.nan)
    sums = np.stack([np.nan_to_num(arrived), ~np.isnan(arrived)], axis=1)
    for origin in range(1, origins):
        sums[origin] += 0.5 ** (1 / tuning.MEMORY) * sums[origin - 1]
    return (sums[:, 0] + tuning.PRIOR_WEEKS * prior) / (sums[:, 1] + tuning.PRIOR_WEEKS)


def _faults(windows: Windows, name: str) -> list[Notice]:
    """What was repaired in the last week, on which the forecast leans most."""
    faults = []
    if (silence := int(windows.silence[-1])) >= WEEK:
        message = (
            f"'{name}' has no report in its last {silence} days. The forecast takes this for a pause in "
            "reporting, not a fall, and leaves out the backlog that may follow."
        )
        faults.append(Notice("reporting-gap", message))
    if windows.dumped[-1]:
        message = (
            f"A report in the last week of '{name}' is far above those around it, and was taken for a dump of "
            "old counts. If the jump is real, the forecast is too low."
        )
        faults.append(Notice("reporting-dump", message))
    return faults


def _unused(name: str) -> Notice:
    return Notice("leading-unused", f"'{name}' has too few recent reports to lead, so it was left out.")
