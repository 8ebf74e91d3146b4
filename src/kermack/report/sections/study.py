"""A whole study: its findings first, then the model, each stage, and the published values."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from kermack.report.document import Block, Chart, Paragraph, Section, Table
from kermack.report.document import describe as describe_result
from kermack.report.numbers import readable
from kermack.report.sections.curves import chart_of
from kermack.report.sections.model import describe_model
from kermack.report.sections.printed import describe_printed
from kermack.study.outcome import Outcome, Words
from kermack.study.study import Stage


def describe(outcome: Outcome) -> Section:
    """For a terminal or a notebook: the findings alone."""
    parts = sections_of(outcome)
    findings = [finding for part in parts for finding in part.findings]
    warnings = [notice for part in parts for notice in part.warnings]
    return Section(outcome.study.name, findings, [], partial(_main_charts, parts), warnings)


def sections_of(outcome: Outcome) -> list[Section]:
    study = outcome.study
    stages = [_stage(stage, outcome) for stage in study.stages if stage.name in outcome.stages]
    if outcome.findings:
        # The author's findings open the report, and each stage's stay in its own section.
        stages = [
            replace(part, findings=(), summary=[*_paragraph(" ".join(part.findings)), *part.summary])
            for part in stages
        ]
    model = [describe_model(replace(study.model, description=""))] if study.model else []
    comparisons = [(one, _text(why)) for one, why in outcome.comparisons]
    printed = [describe_printed(comparisons)] if comparisons else []
    charts = [chart_of(asked, curves, _text(note)) for asked, curves, note in outcome.figures]
    figures = [Section("Figures", (), charts)] if charts else []
    return [*_overview(outcome), *figures, *printed, *model, *stages]


def _overview(outcome: Outcome) -> Iterator[Section]:
    source = outcome.study.outline.source
    blocks: list[Block] = [
        *_paragraph(outcome.study.description),
        *_paragraph(source and f"Source: {source}"),
    ]
    if outcome.assumptions:
        rows = [[_text(words)] for words in outcome.assumptions]
        blocks.append(Table("assumptions", "What the results rest on", ["Assumption"], rows, complete=True))
    if outcome.study.outline.summary:
        blocks.append(Table("summary", "Key figures", ["Quantity", "Value"], list(outcome.summary.items())))
    setbacks = [notice for notice in outcome.warnings if notice.code.startswith("stage-")]
    if blocks or setbacks or outcome.findings:
        yield Section("In brief", [_text(words) for words in outcome.findings], blocks, warnings=setbacks)


def _stage(stage: Stage, outcome: Outcome) -> Section:
    section = describe_result(outcome.stages[stage.name])
    usual = section.title if stage.name == stage.command else f"{section.title}: {stage.name}"
    note = _paragraph(_text(outcome.notes[stage.name]))
    return replace(section, title=stage.title or usual, summary=[*note, *section.summary])


def _main_charts(parts: list[Section]) -> list[Block]:
    told = (part for part in parts if part.title not in ("The model", "Data"))
    return [
        chart for part in told for chart in [block for block in part.summary if isinstance(block, Chart)][:1]
    ]


def _paragraph(text: str) -> list[Paragraph]:
    return [Paragraph(" ".join(text.split()))] if text else []


def _text(words: Words) -> str:
    return "".join(map(_word, words))


def _word(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_word, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return readable(value)
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        day = date.fromisoformat(value)
        return f"{day.day} {day:%B %Y}"
    return "unknown" if value is None else str(value)
