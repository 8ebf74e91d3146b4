"""The errors that kermack raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class KermackError(Exception):
    """Base of kermack's errors. The message names the cause and the cure."""


class InputError(KermackError, ValueError):
    """A file, flag or argument is wrong. Commands exit with status 2."""


class ComputationError(KermackError):
    """The input was valid but the computation failed. Commands exit with status 1."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists the choices when none is near."""
    known = list(dict.fromkeys(choices))
    folded = {choice.casefold(): choice for choice in known}
    if near := get_close_matches(word.casefold()[:100], folded, n=1):
        return f"Did you mean '{folded[near[0]]}'?"
    if not known:
        return "There are none to choose from."
    return f"Choose from: {', '.join(known[:12])}{', ...' if len(known) > 12 else ''}."


def require_choice(what: str, word: str, choices: Iterable[str]) -> None:
    """Refuse a `word` that is not among the choices."""
    known = list(choices)
    if word not in known:
        raise InputError(f"Unknown {what} '{word}'. {suggestion(str(word), known)}")
