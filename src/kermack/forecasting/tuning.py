"""Every constant that was chosen by its score, on the development set of benchmarks/forecast_skill.py.

They were found by coordinate search and then rounded. The search's goal gave equal weight to the score of
counts and of their logarithms, so that the largest waves alone do not decide.
"""

DAMPING = 0.65
"""The share of a growth rate, or of log Rt, that is left a week later."""
GROWTH_CHANGE = 0.1
"""The standard deviation of a week's change in the weekly growth rate."""
HALF_BELIEVED = 0.45
"""The noise at which a measured growth rate is halved."""

DEPLETION = 0.8
"""The prior fall in the weekly growth rate from a week at a wave's height: this week's total plus the record."""
REPLENISHMENT = 0.25
"""The share of that height at which lost immunity and caution make up for depletion."""
RECENCY = 2.0
"""The days in which a growth rate's weight in the refit halves."""
FIRMNESS = 12.0
"""How strongly noise draws the fitted depletion toward its prior."""

LEADING_ODDS = 2.0
"""The weight of a leading signal against the other members together, when their records are equal."""
SPREAD = 0.12
"""The mean logarithmic error for each week ahead in a series without noise, before calibration."""
WIDEST = 1.25
"""The largest mean logarithmic error that calibration may assume."""
MEMORY = 26
"""The weeks in which a past error's weight halves."""
PRIOR_WEEKS = 10
"""How many past errors the expected error counts for."""
WORST_ERROR = 8.0
"""No past error counts for more than this many times what was expected."""
