"""A report's folder: the page, its LaTeX, results.json, tables and figures."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from kermack.report.document import Chart, Section, Table
from kermack.report.layout import Part, arrange
from kermack.report.manifest import publish, refuse_foreign
from kermack.report.provenance import Provenance, describe_provenance
from kermack.report.tables import as_csv
from kermack.results import plain

FORMAT = 1
"""The version of results.json's layout."""


def check_folder(out: str | os.PathLike[str], page: str = "report.html") -> None:
    """Refuse, before any long work, a folder in which the report could not be written."""
    refuse_foreign(Path(out), [page, str(Path(page).with_suffix(".tex")), "results.json"])


def write_report(
    out: str | os.PathLike[str],
    *,
    title: str,
    sections: Sequence[Section],
    results: Mapping[str, object],
    provenance: Provenance,
    page: str = "report.html",
    for_print: bool = True,
) -> Path:
    """Write the report and give its page's path. results.json comes last, so it marks a finished folder.

    Without `for_print`, the LaTeX and the PDF figures are left out, which saves time.
    """
    from kermack.report import texfile, webpage

    parts = arrange([*sections, describe_provenance(provenance)])
    files = _attachments(parts, ["svg", "pdf"] if for_print else ["svg"])
    images = {Path(name).stem: content for name, content in files.items() if name.endswith(".svg")}
    if for_print:
        files[str(Path(page).with_suffix(".tex"))] = texfile.document(title, parts, figures=True).encode()
    files[page] = webpage.page(title, parts, images).encode()
    files["results.json"] = json.dumps(
        plain({"format": FORMAT, **results, "provenance": provenance})
    ).encode()
    publish(Path(out), files)
    return Path(out) / page


def _attachments(parts: Sequence[Part], formats: Sequence[str]) -> dict[str, bytes]:
    from kermack.report.figures import render

    files = {}
    for block in (block for part in parts for block in part.blocks):
        if isinstance(block, Table):
            files[f"tables/{block.name}.csv"] = as_csv(block).encode()
        elif isinstance(block, Chart):
            for kind, content in render(block, formats).items():
                files[f"figures/{block.name}.{kind}"] = content
    return files
