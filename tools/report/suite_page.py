"""The report of a suite of trials."""

import json
from html import escape
from pathlib import Path
from typing import Any

from ...runtime.problems import BadInput
from ..trials.paired import compare_variants
from ..trials.results import HEAD, row
from .figures import suite_figure, variant_colour
from .html import page, table

Results = dict[str, Any]  # of one variant, by condition
PAIRED_HEAD = ("first", "second", "shared trials", "only the first succeeds", "only the second", "p")


def suite_page(source: Path) -> str:
    """`source` is the folder of a suite's results, or its summary.json."""
    folder = source if source.is_dir() else source.parent
    try:
        summary = json.loads((source / "summary.json" if source.is_dir() else source).read_bytes())
        title = str(summary["suite"])
        variants: dict[str, Results] = summary["variants"]
        tables = {variant: [row(*item) for item in results.items()] for variant, results in variants.items()}
    except (OSError, ValueError, KeyError, TypeError):
        cause = "it holds no summary of a suite. Give the folder that `funnelflow trials` named."
        raise BadInput(source, cause) from None
    conditions = list(dict.fromkeys(name for results in variants.values() for name in results))
    scores = [[name, *(_score(results.get(name)) for results in variants.values())] for name in conditions]
    body = ["<p>Seeded trials, in simulation.</p>", table(("condition", *variants), scores)]
    body += [_legend(list(variants)), suite_figure(variants, conditions)]
    if pairs := compare_variants(folder):
        body += ["<h2>Paired tests</h2>", "<p>McNemar's exact test, two-sided.</p>", table(PAIRED_HEAD, pairs)]
    for variant, rows in tables.items():
        body += [f"<h2>{escape(variant)}</h2>", table(HEAD, rows), _failures(variants[variant])]
    return page(f"Suite {title}", body)


def _score(result: dict[str, Any] | None) -> str:
    return f"{result['successes']}/{result['trials']}" if result else "-"


def _legend(variants: list[str]) -> str:
    """It is HTML and no part of the figure, so that long names wrap."""
    items = [
        f'<li><span style="color: {variant_colour(k)}">●</span> {escape(variant)}</li>'
        for k, variant in enumerate(variants)
    ]
    return f'<ul class="legend">{"".join(items)}</ul>'


def _failures(results: Results) -> str:
    rows = [
        (condition, failure["number"], failure["failure"], failure["recording"] or "")
        for condition, result in results.items()
        for failure in result["failures"]
    ]
    if not rows:
        return ""
    listing = table(("condition", "trial", "cause", "recording"), rows)
    return f"<details><summary>{len(rows)} failed</summary>{listing}</details>"
