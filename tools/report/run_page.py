"""The report of one run."""

from collections.abc import Sequence
from html import escape
from math import inf
from typing import Any

from ...runtime.recording.events import Event, RunEvents, read_events
from ...runtime.recording.reader import Recording
from ..web.ending import Ending, as_text, in_one_line
from . import pushes
from .html import Markup, note, page, table
from .reading import Span, ending_of, read_story, span_in
from .story import Story
from .timeline import Timeline

MOST_EVENTS = 1000
LONGEST_CAUSE = 4000  # characters, of which the last are kept
SIGNIFICANT = 2  # standard deviations from zero, for an error of the lab's to be listed


def run_page(recording: Recording, topics: Sequence[str] = (), start: float = 0.0, end: float = inf) -> str:
    """The page's HTML. It plots these `topics`, or all, for the seconds from `start` to `end`."""
    span = span_in(recording, start, end)
    run = read_events(recording)
    timeline = Timeline(list(dict.fromkeys(recording.check_topics(topics))) or recording.topics)
    story = read_story(recording, run, span, timeline)
    events = _all_events(run)
    shown_events = _most_telling(events)
    data = {
        "span": [span[0], max([span[1], *(event["time"] for event in events if event["time"] <= end)])],
        "marks": [{"time": event["time"], "kind": event["kind"], "text": _mark(event)} for event in shown_events],
        "certified": story.certified and story.certified.to_plain(),
        "disturbed": story.disturbed.to_plain(),
        "scene": story.scene(),
        "frames": story.frames(),
        "controller": story.plots(),
        "topics": [timeline.to_plain(topic) for topic in timeline.topics],
    }
    facts = _facts(recording, span, run.gaps, is_simulated=bool(data["scene"]))
    body = [
        _ending(ending_of(recording, run)),
        note(" · ".join(facts)),
        '<div id="timeline"></div>',
        *_of_controller(story),
    ]
    if events:
        body += ["<h2>Events</h2>", _events_table(shown_events)]
    if len(shown_events) < len(events):
        body.append(note(f"{len(events) - len(shown_events)} more are left out. `funnelflow log info` lists them all."))
    actors = [(name, spec["use"], as_text(spec["params"] or "")) for name, spec in run.actors.items()]
    body += ["<h2>Actors</h2>", table(("actor", "code at first", "parameters given"), actors)]
    counts = [(topic, recording.type_name(topic), timeline.counts[topic]) for topic in timeline.topics]
    body += ["<h2>Topics</h2>", table(("topic", "type", "messages"), counts)]
    if recording.excluded:
        body.append(note(f"Not recorded: {', '.join(recording.excluded)}"))
    return page(recording.path.name, body, data)


def _facts(recording: Recording, span: Span, gaps: int, is_simulated: bool) -> list[str]:
    facts = ["from {:.2f} s to {:.2f} s".format(*span)]
    if span != span_in(recording, 0, inf):
        facts.append("a part of the recording")
    if recording.runs == 1:
        facts += [f"{recording.graph.clock} clock", f"seed {recording.graph.seed}"]
    if is_simulated:
        facts.append("simulation")
    if recording.is_cut_short:
        facts.append("the recording is cut short")
    if gaps or recording.damage or (recording.totals and any(recording.totals.left_out.values())):
        facts.append("parts of the recording are missing")
    return facts


def _ending(ending: Ending) -> str:
    parts = [f"<h2>{escape(ending.headline)}</h2>"]
    parts += [f"<pre>{escape(error)}</pre>" for error in ending.errors if "\n" in error or error not in ending.headline]
    fields = [f"<span><b>{escape(name)}</b> {escape(value)}</span>" for name, value in ending.result.items()]
    parts.append(f'<p class="result">{" ".join(fields)}</p>')
    return f'<section id="ending" class="{ending.tone}">{"".join(parts)}</section>'


# Events.


def _all_events(run: RunEvents) -> list[Event]:
    failures = [
        {"time": failure.time_ns / 1e9, "actor": failure.actor, "kind": "failure", "cause": failure.cause}
        for failure in run.last_failures()
    ]
    return sorted(run.changes() + failures, key=lambda event: event["time"])


def _most_telling(events: list[Event]) -> list[Event]:
    """Of too many events, `set`s are the first to be left out, and failures the last."""
    by_weight = sorted(events, key=lambda event: (event["kind"] != "failure", event["kind"] == "set"))
    return sorted(by_weight[:MOST_EVENTS], key=lambda event: event["time"])


def _mark(event: Event) -> str:
    what = in_one_line(event["cause"]) if "cause" in event else _change(event).replace("\n", "; ")
    subject = f"{event['kind']} of {event['actor']}" if event["actor"] else event["kind"]
    return f"{subject}: {what}"[:300] if what else subject


def _change(event: Event) -> str:
    if "changes" in event:
        return as_text("\n".join(event["changes"]))
    return " ".join(as_text(event[key]) for key in ("use", "params") if event.get(key))


def _events_table(events: list[Event]) -> str:
    rows = []
    for event in events:
        time = Markup(f'<a href="#timeline" data-time="{event["time"]}">{event["time"]:.3f}</a>')
        rows.append((time, event["actor"], event["kind"], _change(event), _cause(event.get("cause", ""))))
    return table(("time (s)", "actor", "event", "change", "cause"), rows)


def _cause(cause: str) -> str | Markup:
    if "\n" not in cause:
        return cause[:LONGEST_CAUSE]
    summary = escape(in_one_line(cause)[:300])
    return Markup(f"<details><summary>{summary}</summary><pre>{escape(cause[-LONGEST_CAUSE:])}</pre></details>")


# The controller.


def _of_controller(story: Story) -> list[str]:
    parts = _figures(story) if story.plan or story.pushes() else []
    if story.pushes():
        parts += ["<h2>The chosen pushes</h2>", table(pushes.HEAD, pushes.push_rows(story))]
    if story.calibration:
        parts += ["<h2>Errors found in the lab</h2>", errors_found(story.calibration)]
    return parts


def _figures(story: Story) -> list[str]:
    try:
        from .figures import run_figures
    except ModuleNotFoundError as error:
        return [note(f"The controller's figures need {error.name}, which the full install has.")]
    figures = [f"<figure><figcaption>{escape(title)}</figcaption>{svg}</figure>" for title, svg in run_figures(story)]
    return [f'<div class="figures">{"".join(figures)}</div>']


def errors_found(calibration: dict[str, Any]) -> str:
    """A table of the lab's errors that stand out from their own uncertainty, and do not round to zero."""
    from ...control.skills.flip.diagnosis import MEANINGS, amount

    rows = []
    for name, error in calibration["errors"].items():
        deviation = calibration["doubts"][name]
        if name in MEANINGS and abs(error) > SIGNIFICANT * deviation:
            size = amount(name, error, deviation)
            if float(size.split()[0]):
                rows.append((name, MEANINGS[name].words, size, MEANINGS[name].redo))
    if not rows:
        return note("None stands out from its own uncertainty.")
    return table(("error", "meaning", "by", "to make it smaller"), rows)
