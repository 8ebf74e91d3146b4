"""Text from files, made harmless to show and to use as a file name."""

import re
import unicodedata
from collections.abc import Iterable

# Control codes drive terminals, direction overrides reorder the text around them, and the rest is not text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


def printable(text: str, *, lines: bool = False) -> str:
    """`text` without control codes; with `lines`, its line breaks stay."""
    if lines:
        return "\n".join(printable(line) for line in text.split("\n"))
    return _UNPRINTABLE.sub(lambda found: " " if found[0].isspace() else "\ufffd", text)


def sentence(text: str) -> str:
    """`text`, ending in a full stop or the like."""
    return text if not text or text[-1] in ".?!:" else f"{text}."


def file_stems(names: Iterable[str]) -> list[str]:
    """For each name, a different one that suits any file system, address and LaTeX document."""
    stems: dict[str, None] = {}
    for name in names:
        letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        base = re.sub("[^a-z0-9]+", "-", letters.casefold())[:60].strip("-") or "unnamed"
        stem, copy = base, 1
        while stem in stems or _DEVICES.fullmatch(stem):
            copy += 1
            stem = f"{base}-{copy}"
        stems[stem] = None
    return list(stems)
