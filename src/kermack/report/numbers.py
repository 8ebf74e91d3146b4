"""Numbers and dates as people read them."""

import math
from datetime import date

_SCALES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def rounded(value: float, digits: int = 4) -> str:
    """For a table, keeping every digit before the point: 0.1458, 63,157, 3.529e-9."""
    if math.isnan(value):
        return "unknown"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{_trimmed(mantissa)}e{int(exponent)}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return _trimmed(f"{value:,.{decimals}f}")


def readable(value: float, digits: int = 3) -> str:
    """For a sentence: 0.146, 63,157, 3.64 million."""
    for scale, word in _SCALES:
        if scale <= abs(float(f"{value:.{digits}g}")) < 1e15 and abs(value) >= 1e6:
            return f"{rounded(value / scale, digits)} {word}"
    # On which side of 1 a reproduction number lies must survive the rounding.
    while value != 1 and digits < 6 and rounded(value, digits) == "1":
        digits += 1
    return rounded(value, digits)


def day_name(day: date | float) -> str:
    """For a sentence: 27 July 2020, or day 12 where rows are numbered."""
    return f"{day.day} {day:%B %Y}" if isinstance(day, date) else f"day {day}"


def _trimmed(number: str) -> str:
    return number.rstrip("0").rstrip(".") if "." in number else number
