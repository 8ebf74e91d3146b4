"""What the model-free estimates ask of their input."""

import math
from numbers import Real

import numpy as np

from kermack.data.dataset import Dataset
from kermack.data.oddities import spans
from kermack.data.options import Reading
from kermack.errors import InputError
from kermack.results import Array, Notice


def require_positive(flag: str, value: float | None) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < value < math.inf):
        raise InputError(f"{flag} takes a number above 0, not {value!r}.")


def require_probability(flag: str, value: float) -> None:
    if not (isinstance(value, Real) and 0 < value < 1):
        raise InputError(f"{flag} takes a number between 0 and 1, such as 0.9, not {value!r}.")


def usable_counts(data: Dataset, name: str, rows: slice, reading: Reading) -> tuple[Array, list[Notice]]:
    """A column as new counts, with corrections made unknown, and warnings on what that did to `rows`."""
    counts, warnings = data.new(name), list(data.warnings)
    if data.is_cumulative(name) and not (reading.get("counts") or reading.get("convert")):
        message = f"'{name}' looks cumulative, so its rise in each period is used. If not, pass --counts new."
        warnings.append(Notice("cumulative-data", message))
    shown = np.arange(len(counts))[rows]
    negative, unknown = shown[counts[rows] < 0], shown[np.isnan(counts[rows]) & (shown > 0)]
    if len(negative):
        message = f"Negative counts are treated as unknown: {spans(data, negative)}. See --repair negatives."
        warnings.append(Notice("negative-counts", message))
    if len(unknown):
        warnings.append(Notice("missing-data", f"The count is unknown on {spans(data, unknown)}."))
    return np.where(counts < 0, np.nan, counts), warnings
