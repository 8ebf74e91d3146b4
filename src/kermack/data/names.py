"""Finding a column by a name that may differ in letter case or spacing."""

import unicodedata
from collections.abc import Collection, Sequence

from kermack.errors import InputError, suggestion


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def matching(name: str, names: Collection[str]) -> str | None:
    if name in names:
        return name
    wanted = folded(str(name))
    found = [known for known in names if folded(known) == wanted]
    return found[0] if len(found) == 1 else None


def require_column(name: str, names: Collection[str]) -> str:
    found = matching(name, names)
    if found is None:
        raise InputError(f"The data have no column '{name}'. {suggestion(str(name), names)}")
    return found


def quoted(cell: object) -> str:
    """A cell for a message: on one line, and short."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(cell)[:61])
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def listed(items: Sequence[object], most: int = 6, *, quote: bool = True, count: int | None = None) -> str:
    """The first items in words, and how many more of `count` there are."""
    shown = [quoted(item) if quote and isinstance(item, str) else str(item) for item in items[:most]]
    if rest := (len(items) if count is None else count) - len(shown):
        shown.append(f"{rest:,} more")
    return joined(shown)


def joined(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
