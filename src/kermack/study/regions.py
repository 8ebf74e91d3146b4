"""The result of a study run for each region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kermack.results import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Region:
    report: str | None
    """The page, as seen from the index. None where there is none."""
    summary: Mapping[str, Any]
    failure: str | None
    warnings: Sequence[str]
    """Their codes."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Regions(Result):
    kind = "regions"

    name: str
    by: str
    regions: Mapping[str, Region]
    resumed: int = 0
    """How many were taken from an earlier run."""
    page: Path | None = None

    @property
    def failures(self) -> dict[str, str]:
        return {name: region.failure for name, region in self.regions.items() if region.failure}

    @property
    def succeeded(self) -> bool:
        return not self.failures

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(label for region in self.regions.values() for label in region.summary))

    def _content(self) -> Mapping[str, object]:
        return {"by": self.by, "regions": self.regions}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        rows = [{**region.summary, "failure": region.failure} for region in self.regions.values()]
        return pd.DataFrame(
            rows, index=pd.Index(self.regions, name=self.by), columns=[*self.columns, "failure"]
        )
