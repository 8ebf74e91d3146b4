"""Score the default forecaster on the JHU CSSE files, as the forecast hubs score theirs.

The split below was fixed before the forecaster was written, and looks at no result.
"""

import hashlib

import pandas as pd

FAMILIAR = ("Iraq", "Italy", "Germany", "Brazil", "India", "Japan", "South Africa", "Poland")
"""Watched throughout development, so never kept aside."""

EARLIER = pd.date_range("2020-06-06", "2022-02-26", freq="W-SAT")
LATER = pd.date_range("2022-04-02", "2023-02-04", freq="W-SAT")
"""Kept aside in every country. No week that is scored from an earlier date reaches into these."""

FEWEST_DEATHS = 1000
"""A country is scored if it had reported this many deaths by the last of the earlier dates."""


def is_kept_aside(country: str) -> bool:
    """About one country in three, by a hash of its name."""
    return country not in FAMILIAR and int(hashlib.sha256(country.encode()).hexdigest(), 16) % 3 == 0
