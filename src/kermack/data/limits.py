"""Sizes far above those of real files, beyond which reading stops at once."""

from kermack.errors import InputError

LIMITS = {
    "bytes": 1_000_000_000,
    "rows": 10_000_000,
    "columns": 20_000,
    "cells": 100_000_000,
    "periods": 100_000,
}


def require_within(unit: str, size: float, what: str = "The table") -> None:
    if size > LIMITS[unit]:
        raise InputError(
            f"{what} has more than the {LIMITS[unit]:,} {unit} that kermack reads. Extract the part that you need."
        )
