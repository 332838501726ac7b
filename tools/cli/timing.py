"""log latency and log trace."""

from math import inf
from pathlib import Path
from typing import Annotated, Any

import typer

from ...runtime.problems import BadInput
from ...runtime.recording.reader import Recording
from .logs import End, Start, log, was_cut
from .output import Force, Json, check_range, conclude, new_file, say, table

Recorded = Annotated[Path, typer.Argument(metavar="LOG", help="A recording.")]
MOST_PATHS = 3  # that are printed
HOP_WORDS = {"wait": "waiting, {}", "handler": "in {}", "held": "held by {}"}


@log.command()
def latency(
    path: Recorded,
    first: Annotated[str, typer.Argument(metavar="FROM", help="The topic upstream, as ACTOR/PORT.")],
    last: Annotated[str, typer.Argument(metavar="TO", help="The topic downstream.")],
    start: Start = 0.0,
    end: End = inf,
    as_json: Json = False,
) -> None:
    """Show the time from each message of one topic to its first effect on another, hop by hop."""
    from ..timing.latency import measure_latency

    check_range(start, end)
    recording = Recording(path)
    answer = measure_latency(recording, first, last, start, end)
    for caveat in answer["caveats"]:
        say(caveat)
    conclude(as_json, answer | was_cut(recording), _describe_latency(answer))


@log.command()
def trace(
    path: Recorded,
    output: Annotated[Path, typer.Option("--output", "-o", help="FILE.json, for Perfetto.")],
    start: Start = 0.0,
    end: End = inf,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write every call and message in Chrome's trace format."""
    from ..timing.trace import write_trace

    check_range(start, end)
    recording = Recording(path)
    if output.resolve() == path.resolve():
        raise BadInput(output, "this is the recording itself. Choose another name.")
    with new_file(output, force, text=True) as file:
        answer = write_trace(recording, file, start, end)
    for caveat in answer["caveats"]:
        say(caveat)
    text = f"{output}: {answer['calls']} calls and {answer['messages']} messages. Open it in Perfetto."
    conclude(as_json, {"output": output} | answer | was_cut(recording), text)


def _describe_latency(answer: dict[str, Any]) -> str:
    lines = [f"{answer['from']} -> {answer['to']}: {answer['count']} of {answer['sent']} messages had an effect"]
    paths = answer["paths"]
    for path in paths[:MOST_PATHS]:
        rows = [(_hop(hop), *_figures(hop["ms"]), f"{hop['share']:.0%}") for hop in path["hops"]]
        rows.append(("in all", *_figures(path["latency_ms"]), ""))
        title = "ms" if len(paths) == 1 else f"ms, for the {path['count']} that went this way"
        lines += ["", table((title, "median", "90%", "99%", "longest", "share"), rows)]
    if len(paths) > MOST_PATHS:
        lines += ["", f"--json gives {len(paths) - MOST_PATHS} rarer ways too."]
    slowest = answer["slowest"]
    worst = max(slowest["hops"], key=lambda hop: hop["ms"])
    lines += ["", f"The slowest was message {slowest['sequence']}, sent at {slowest['time']:.3f} s."]
    lines.append(f"Of its {answer['latency_ms']['max']:.3f} ms, {worst['ms']:.3f} were spent {_hop(worst)}.")
    return "\n".join(lines)


def _hop(hop: dict[str, Any]) -> str:
    return HOP_WORDS[hop["kind"]].format(hop["where"])


def _figures(percentiles: dict[str, float]) -> list[str]:
    return [f"{milliseconds:.3f}" for milliseconds in percentiles.values()]
