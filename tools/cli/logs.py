"""replay, and the `log` commands."""

import asyncio
import json
import logging
import signal
import warnings
from collections.abc import Collection
from itertools import islice
from math import inf
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ...documents.terminal import one_line
from ...runtime.classes.logs import log_with_names
from ...runtime.messages.compare import Comparison, describe
from ...runtime.messages.plain import jsonable
from ...runtime.problems import BadInput
from ...runtime.recording import analysis
from ...runtime.recording.reader import DamageWarning, Message, Recording
from .output import Force, Json, Settings, brief, by_actor, check_writable, conclude, emit, new_file, say, table

warnings.simplefilter("ignore", DamageWarning)  # `was_cut` says it instead
ALWAYS_VERIFIED = 32 * 1024**2  # bytes, which take less time to check than Python takes to start
log = typer.Typer(help="Read, compare, export and mend recordings.", no_args_is_help=True)

Log = Annotated[Path, typer.Argument(metavar="LOG", help="A recording, or a ROS bag.")]
Topics = Annotated[list[str] | None, typer.Option("--topic", metavar="ACTOR/PORT", help="By default, all.")]
Start = Annotated[float, typer.Option("--from", min=0, max=9e9, help="Seconds into the run.")]
End = Annotated[float, typer.Option("--to", min=0, show_default=False, help="Seconds into the run.")]
Atol = Annotated[float, typer.Option(min=0, help="Numbers may differ by this much.")]
Rtol = Annotated[float, typer.Option(min=0, help="Numbers may differ by this share.")]
Format = Literal["csv", "mcap", "rrd"]
Ignore = Annotated[list[str] | None, typer.Option(metavar="[TOPIC.]FIELD", help="Leave out. * matches anything.")]


def was_cut(*recordings: Recording, topics: Collection[str] = ()) -> dict[str, Any]:
    """Says what they lack, once they have been read. `lost` has what fails the command: a bag's unread messages."""
    damaged, lost = [], []
    for recording in recordings:
        path = one_line(str(recording.path))
        if recording.is_cut_short:
            say(f"{path} is cut short: its end is missing. `funnelflow log recover` makes it a valid MCAP.")
        losses = recording.losses(topics)
        lost += losses
        damaged += recording.damage
        for what in losses or recording.damage:
            say(f"{path}: {one_line(what)}")
        if recording.foreign_topics:
            say(f"{path}: skipped, for another encoding or no definition: {brief(recording.foreign_topics)}")
        if recording.runs > 1:
            say(f"{path} merges {recording.runs} runs")
    return {"cut_short": any(recording.is_cut_short for recording in recordings), "damaged": damaged, "lost": lost}


def _line(message: Message) -> str:
    return f"{message.time:9.3f}  {one_line(message.topic)}  {brief(message.value)}"


def replay(
    path: Log,
    actors: Annotated[list[str] | None, typer.Option("--actor", help="By default, all that own no device.")] = None,
    use: Annotated[list[str] | None, typer.Option(metavar="ACTOR=USE", help="Replay other code.")] = None,
    settings: Settings = None,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 unless all is identical.")] = False,
    start: Start = 0.0,
    end: End = inf,
    rate: Annotated[float | None, typer.Option(min=1e-6, help="Play in time, at this many times real speed.")] = None,
    echo: Annotated[list[str] | None, typer.Option(metavar="ACTOR/PORT", help="Print what is said here.")] = None,
    atol: Atol = 0.0,
    rtol: Rtol = 0.0,
    ignore: Ignore = None,
    as_json: Json = False,
) -> None:
    """Run actors on their recorded inputs, and compare what they say. This runs code that the recording names."""
    from ...runtime.replay.run import Replay

    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # else a closed pipe would raise inside an actor, and blame it
    if bad := [item for item in use or () if "=" not in item]:
        raise BadInput(f"--use {bad[0]}", "write it as ACTOR=file.py:Class")
    recording, uses = Recording(path), dict(item.split("=", 1) for item in use or ())
    recording.check_replayable()
    shown, comparison = recording.check_topics(echo or ()), Comparison(atol, rtol, ignore or ())
    run = Replay(recording, actors or (), uses, by_actor(settings), start, end, rate, comparison)
    run.hear = lambda message: print(_line(message), flush=True) if message.topic in shown else None
    log_with_names(lambda: run.time).setLevel(logging.INFO if rate else logging.ERROR)
    names = asyncio.run(run.run())
    for note in run.notes:
        say(note)
    answer = comparison.report() | {"actors": names, "compared": run.compared, "notes": run.notes}
    lines = [f"replayed {', '.join(names)}", describe(answer, "recorded", "replayed")]
    if idle := [name for name in names if not run.compared[name] and name not in comparison.uncompared]:
        lines.append(f"nothing to compare for {', '.join(idle)}")
    conclude(as_json, answer | was_cut(recording), "\n".join(lines), comparison.identical or not check)


@log.command()
def info(
    path: Log,
    verify: Annotated[bool, typer.Option("--verify", help="Search even a large file for damage.")] = False,
    as_json: Json = False,
) -> None:
    """Show a recording's topics, events and result."""
    recording = Recording(path)
    verify = verify or not recording.totals or recording.file.unpacked_size <= ALWAYS_VERIFIED
    about = analysis.summarise(recording, verify)
    about["verified"] = verify
    rows = [(name, t["type"], t["count"], f"{t['bytes'] / 1e3:.1f}") for name, t in about["topics"].items()]
    run = f"{about['clock']} clock, seed {about['seed']}" if about["clock"] else "clock and seed unknown"
    kind = "a ROS bag" if recording.is_bag else f"{run}, format {about['version']}"
    begins = f" from {about['begins']:.2f} s into the run" if about["begins"] else ""
    lines = [f"{about['seconds']:.2f} s{begins}, {kind}"]
    lines += [table(("topic", "type", "count", "kB"), rows)]
    lines += [f"left out: {one_line(', '.join(about['excluded']))}"] if about["excluded"] else []
    lines += [f"{about['gaps']} gaps, where the logger fell behind or the file is damaged"] if about["gaps"] else []
    for topic, count in about["left_out"].items():
        lines.append(f"{count} messages of {one_line(topic)} are missing, since the disk or the logger was too slow")
    if not verify:
        lines.append("These figures are from the file's index. --verify searches all of it for damage.")
    for event in about["events"]:
        change = f"{event.get('use', '')} {brief(event.get('params', {}))}"
        subject = f"{event['kind']} of {event['actor']}" if event["actor"] else event["kind"]
        lines.append(one_line(f"{event['time']:9.3f}  {subject}  {'; '.join(event.get('changes', [change]))}"))
    lines += [f"finish: {brief(about['finish'])}"] if about["finish"] else []
    answer = about | was_cut(recording)
    conclude(as_json, answer, "\n".join(lines), ok=not answer["lost"])


@log.command()
def cat(
    path: Log,
    named: Annotated[list[str] | None, typer.Argument(metavar="[ACTOR/PORT]...")] = None,
    topics: Topics = None,
    start: Start = 0.0,
    end: End = inf,
    count: Annotated[int | None, typer.Option("--count", "-n", min=1, help="End after this many.")] = None,
    as_json: Json = False,
) -> None:
    """Print messages in order of time, and no effect before its cause."""
    recording = Recording(path)
    wanted = recording.check_topics([*(named or ()), *(topics or ())])
    if start > end:
        raise BadInput("--from", f"{start:g} s is after --to {end:g}")
    messages = islice(recording.in_range(wanted, start, end, keep_times=False), count)
    if not as_json:
        for message in messages:
            print(_line(message))
        if was_cut(recording, topics=wanted)["lost"]:
            raise typer.Exit(1)
        return
    emit('{"messages": [', raw=True)  # one object, though never whole in memory
    try:
        for k, m in enumerate(messages):
            row: Any = jsonable({"topic": m.topic, "sequence": m.sequence, "time": m.time, "value": m.value})
            emit(("," if k else "") + json.dumps(row), raw=True)
        lacks = was_cut(recording, topics=wanted)
        rest = {"ok": not lacks["lost"]} | lacks
    except BadInput as error:
        say(str(error))
        rest = {"ok": False, "error": str(error)}
    emit(f"], {json.dumps(rest).removeprefix('{')}", raw=True)
    if not rest["ok"]:
        raise typer.Exit(2 if "error" in rest else 1)


@log.command()
def diff(
    first: Path,
    second: Path,
    topics: Topics = None,
    atol: Atol = 0.0,
    rtol: Rtol = 0.0,
    ignore: Ignore = None,
    as_json: Json = False,
) -> None:
    """Compare two recordings, message by message. Exit with 1 if they differ."""
    recordings, comparison = (Recording(first), Recording(second)), Comparison(atol, rtol, ignore or ())
    analysis.diff(*recordings, topics or [], comparison)
    answer = comparison.report() | was_cut(*recordings, topics=topics or ())
    ok = comparison.identical and not answer["lost"]
    conclude(as_json, answer, describe(answer, str(first), str(second)), ok)


@log.command()
def export(
    path: Log,
    output: Annotated[Path, typer.Option("--output", "-o", help="FILE.mcap, .rrd or .csv, or a folder for CSV.")],
    topics: Topics = None,
    form: Annotated[Format | None, typer.Option("--format", help="By default, by the suffix.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write CSV, JSON-encoded MCAP for Foxglove, or a file for Rerun."""
    from ...runtime.recording.export import export_csv  # here, since these import NumPy
    from ...runtime.recording.foxglove import export_mcap

    recording, counts = Recording(path), {}
    topics = asked = list(recording.check_topics(topics or ()))
    if output.resolve() == path.resolve():
        raise BadInput(output, "this is the recording itself. Choose another name.")
    kind = form or output.suffix.lower().removeprefix(".")
    if kind == "rrd":
        from ...runtime.recording import rrd

        rrd.check_installed(output)
        with new_file(output, force) as file:
            counts[output] = rrd.export_rrd(recording, topics, Path(file.name))
    elif kind == "mcap":
        with new_file(output, force) as file:
            counts[output] = export_mcap(recording, topics, file)
    else:
        topics, is_file = topics or recording.topics, output.suffix.lower() == ".csv"
        if is_file and len(topics) != 1:
            raise BadInput(output, f"a CSV file holds one topic. Give a folder, or a --topic from: {', '.join(topics)}")
        targets = {
            topic: output if is_file else output / f"{topic.replace('/', '.').lstrip('.')}.csv" for topic in topics
        }
        for target in targets.values():
            check_writable(target, force)
        for topic, target in targets.items():
            with new_file(target, force, text=True) as file:
                counts[target], named = export_csv(recording, topic, file)
            if named:
                say(
                    f"{target}: bytes and large arrays are only named, in {brief(named)}. An export to MCAP holds them."
                )
    text = "\n".join(f"{target}: {count} messages" for target, count in counts.items())
    answer = {"files": counts} | was_cut(recording, topics=asked)
    conclude(as_json, answer, text, ok=not answer["lost"])


@log.command()
def recover(
    path: Log,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="By default, LOG.recovered.mcap.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Rewrite a recording that is cut short or damaged as a valid MCAP file. The original stays."""
    recording, output = Recording(path), output or path.with_suffix(".recovered.mcap")
    with new_file(output, force) as file:
        count = analysis.recover(recording, file)
    for what in recording.damage:
        say(f"{path}: {what}")
    answer = {"output": output, "messages": count, "cut_short": recording.is_cut_short, "damaged": recording.damage}
    state = "was cut short" if recording.is_cut_short else "was damaged" if recording.damage else "was whole"
    conclude(as_json, answer, f"{path} {state}. {count} messages are now in {output}")
