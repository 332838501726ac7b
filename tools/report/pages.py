"""Self-contained HTML: no page loads anything."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from ...control.skills.flip.diagnosis import MEANINGS, amount
from ...runtime.messages.plain import jsonable
from ...runtime.problems import BadInput
from ...runtime.recording.analysis import summarise
from ...runtime.recording.reader import Recording
from . import pushes
from .story import Story

HERE = Path(__file__).parent
STAGE = '<canvas id="scene" width="1000" height="440"></canvas><p id="caption"></p>'
LEGEND = "<p class=note>A finger is green while it touches. Yellow marks the time in which someone interferes.</p>"
CONTROLS = '<p class="controls"><button id="play">Play</button><input id="scrubber" type="range" aria-label="time"></p>'


def page(title: str, body: Iterable[str], call: str = "") -> str:
    script = f"<script>{(HERE / 'scene.js').read_text('utf-8')}\n{call}</script>" if call else ""
    return Template((HERE / "page.html").read_text("utf-8")).substitute(
        title=escape(title), body="\n".join(body), script=script
    )


def run_page(recording: Recording) -> str:
    from .plots import run_figures

    about, story = summarise(recording), Story.read(recording)
    ending = about["finish"]
    verdict = "no result" if ending is None else "success" if ending["ok"] else "failure"
    facts = [verdict, f"{about['seconds']:.2f} s", f"{about['clock']} clock", f"seed {about['seed']}"]
    facts += ["simulation"] * bool(story.scene) + ["the recording is cut short"] * about["cut_short"]
    body, call = [f"<p>{escape(' · '.join(facts))}</p>"], ""
    if story.scene and story.frames:
        body += [STAGE, CONTROLS, LEGEND]
        call = f"playBack({_script_data(story.scene)}, {_script_data(story.frames)})"
    figures = [f"<figure><figcaption>{escape(title)}</figcaption>{svg}</figure>" for title, svg in run_figures(story)]
    body.append(f"<div class=figures>{''.join(figures)}</div>")
    if story.pushes:
        body += ["<h2>The chosen pushes</h2>", _table(pushes.HEAD, pushes.push_rows(story))]
    if story.calibrations:
        body += ["<h2>Errors found in the lab</h2>", _errors_table(story.calibrations[-1])]
    if ending:
        body += ["<h2>Result</h2>", _table(("field", "value"), [(k, _plain(v)) for k, v in ending["result"].items()])]
    if about["events"]:
        rows = [
            (f"{e['time']:.3f}", e["actor"], e["kind"], e.get("use", ""), _plain(e.get("params", "")))
            for e in about["events"]
        ]
        body += ["<h2>Events</h2>", _table(("time (s)", "actor", "event", "code", "parameters"), rows)]
    rows = [(name, spec["use"], _plain(spec["params"] or "")) for name, spec in about["actors"].items()]
    body += ["<h2>Actors</h2>", _table(("actor", "code", "parameters"), rows)]
    rows = [(name, topic["type"], topic["count"]) for name, topic in about["topics"].items()]
    return page(recording.path.name, [*body, "<h2>Topics</h2>", _table(("topic", "type", "messages"), rows)], call)


def suite_page(source: Path) -> str:
    from ..trials.paired import compare_variants
    from ..trials.results import HEAD, row
    from .plots import suite_figure

    try:
        summary = json.loads((source / "summary.json" if source.is_dir() else source).read_bytes())
        title, variants = str(summary["suite"]), summary["variants"]
        tables = {variant: [row(*item) for item in results.items()] for variant, results in variants.items()}
    except (OSError, ValueError, KeyError, TypeError):
        raise BadInput(
            source, "it holds no summary of a suite. Give the folder that `funnelflow trials` named."
        ) from None
    conditions = list(dict.fromkeys(name for results in variants.values() for name in results))
    scores = [
        [name, *("{successes}/{trials}".format(**r[name]) if name in r else "-" for r in variants.values())]
        for name in conditions
    ]
    body = [
        "<p>Seeded trials, in simulation.</p>",
        _table(("condition", *variants), scores),
        suite_figure(variants, conditions),
    ]
    if pairs := compare_variants(source if source.is_dir() else source.parent):
        head = ("first", "second", "shared trials", "only the first succeeds", "only the second", "p")
        body += ["<h2>Paired tests</h2>", "<p>McNemar's exact test, two-sided.</p>", _table(head, pairs)]
    for variant, rows in tables.items():
        body += [f"<h2>{escape(variant)}</h2>", _table(HEAD, rows)]
        failures = [
            (name, f["number"], f["failure"], f["recording"])
            for name, r in variants[variant].items()
            for f in r["failures"]
        ]
        if failures:
            listing = _table(("condition", "trial", "cause", "recording"), failures)
            body.append(f"<details><summary>{len(failures)} failed</summary>{listing}</details>")
    return page(f"Suite {title}", body)


def _errors_table(calibration: dict[str, Any]) -> str:
    rows = [
        (name, MEANINGS[name].words, amount(name, value, calibration["doubts"][name]), MEANINGS[name].redo)
        for name, value in calibration["errors"].items()
        if name in MEANINGS
    ]
    return _table(("error", "meaning", "by", "to make it smaller"), rows)


def _table(head: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    def line(cells: Sequence[Any], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line(head, 'th')}{''.join(line(cells, 'td') for cells in rows)}</table>"


def _plain(value: Any) -> str:
    return (
        value
        if isinstance(value, str)
        else f"{value:.5g}"
        if isinstance(value, float)
        else json.dumps(jsonable(value), ensure_ascii=False)
    )


def _script_data(value: Any) -> str:
    return json.dumps(jsonable(value), separators=(",", ":")).replace("<", "\\u003c")
