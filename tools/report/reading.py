"""What a report and an animation both read from a recording."""

from ...runtime.problems import BadInput
from ...runtime.recording.entries import Failed
from ...runtime.recording.events import RunEvents
from ...runtime.recording.reader import Recording
from ..web.ending import Ending, describe_ending
from .story import SETTING, Story
from .timeline import Timeline

UNDONE_AFTER_NS = 1_000_000_000
Span = tuple[float, float]  # seconds into the run


def span_in(recording: Recording, start: float, end: float) -> Span:
    """As much of the range as the file has."""
    first = recording.begin_ns / 1e9
    last = recording.end_ns / 1e9
    if start > last or end < first:
        raise BadInput(recording.path, f"it runs from {first:.3f} s to {last:.3f} s. Give --from and --to within that.")
    return max(start, first), max(min(end, last), first)


def read_story(recording: Recording, events: RunEvents, span: Span, timeline: Timeline | None = None) -> Story:
    """The story of this span of time. A `timeline` is given the messages of its own topics meanwhile."""
    start, end = span
    changed = {event["actor"] for event in events.changes()}
    params = [spec["params"] for name, spec in events.actors.items() if name not in changed]
    story = Story(recording, params, has_succeeded=ending_of(recording, events).tone == "success")
    settings = [topic for topic, kind in story.kinds.items() if kind in SETTING]
    if settings and start > 0:
        for message in recording.messages(*settings, end=start):
            story.add(message)
    plotted = timeline.topics if timeline else []
    topics = [*plotted, *story.kinds]
    for message in recording.messages(*topics, start=start, end=end) if topics else ():
        story.add(message)
        if timeline and message.topic in plotted:
            timeline.add(message.topic, message.time, message.value)
    return story


def ending_of(recording: Recording, events: RunEvents) -> Ending:
    finish = events.finish or {"ok": True, "result": {}}
    if recording.runs > 1:
        return Ending("neutral", f"This file merges {recording.runs} runs")
    if ended := events.ended:
        later = [failure.cause for failure in events.last_failures() if failure.time_ns >= ended.time_ns]
        errors = list(dict.fromkeys([*ended.errors, *later]))
        ok = ended.ok and (finish["ok"] or ended.reason == "finished")  # stop() may still finish a run with no success
        return describe_ending(ended.reason, ok, finish["result"], errors)
    errors = [crash.cause for crash in events.last_failures() if _has_ended_run(crash, recording, events)]
    if errors or events.finish:
        return describe_ending("finished", finish["ok"], finish["result"], errors)
    if recording.is_cut_short:
        return Ending("neutral", "The recording is cut short, so it does not say how the run ended")
    return Ending("neutral", "The recording holds no result, and does not say how the run ended")


def _has_ended_run(failure: Failed, recording: Recording, events: RunEvents) -> bool:
    """For a recording that does not say. If a run went on after a new actor had crashed, its `apply` was undone."""
    is_undone = failure.actor not in recording.graph.actors and failure.time_ns < recording.end_ns - UNDONE_AFTER_NS
    return failure in events.crashes and not is_undone
