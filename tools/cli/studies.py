"""trials and report."""

from collections import defaultdict
from contextlib import closing
from math import inf
from pathlib import Path
from typing import Annotated

import typer

from ...documents.terminal import indented, one_line
from ...runtime.problems import BadInput
from ...runtime.recording.reader import Recording
from .logs import End, Start, Topics, was_cut
from .output import Json, Settings, check_range, check_writable, conclude, new_file, say, table


def trials(
    suite: Annotated[str, typer.Argument(help="A suite file, or the name of a shipped suite.")],
    count: Annotated[int | None, typer.Option("--trials", min=1, help="For each condition.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="By default, one for each core.")] = None,
    settings: Settings = None,
    only: Annotated[list[str] | None, typer.Option("--condition", help="By default, all.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="By default, trials/SUITE.")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Run again the trials that are done.")] = False,
    as_json: Json = False,
) -> None:
    """Run seeded trials of a whole graph under the sim clock. It resumes where it was interrupted."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from ..parallel import in_parallel
    from ..trials import results
    from ..trials.cluster import run_on_cluster
    from ..trials.running import run_trial
    from ..trials.store import Store
    from ..trials.suite import Suite

    if jobs and scheduler:
        say("--jobs has no effect on a cluster, where a worker runs a trial for each of its threads")
    chosen = Suite.read(suite)
    planned = list(chosen.expand(count, only or (), settings or ()))
    store = Store(output or Path("trials", chosen.name), chosen, settings or ())
    keys = [store.key(trial) for trial in planned]
    to_do = [trial for trial, key in zip(planned, keys, strict=True) if fresh or key not in store.done]
    if resumed := len(planned) - len(to_do):
        say(f"resuming: {resumed} of {len(planned)} trials are in {store.folder} already")
    if to_do:
        ran = run_on_cluster(to_do, scheduler, say) if scheduler else in_parallel(run_trial, to_do, jobs)
        bar = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True))
        with closing(ran), bar:
            for trial, (line, recording) in bar.track(ran, len(planned), resumed, description="trials"):
                store.add(store.key(trial), line, recording)

    by_condition = defaultdict(list)
    for trial, key in zip(planned, keys, strict=True):
        by_condition[trial.condition].append(store.done[key])
    conditions = {name: results.summarise(lines) for name, lines in by_condition.items()}
    store.publish(conditions)
    lines = [table(results.HEAD, [results.row(name, summary) for name, summary in conditions.items()])]
    for name, summary in conditions.items():
        for failure in summary["failures"][:3]:
            place = f" ({failure['recording']})" if failure["recording"] else ""
            lines.append(f"{one_line(name)} #{failure['number']}: {indented(failure['failure'] + place)}")
    answer = {"conditions": conditions, "resumed": resumed, "folder": store.folder}
    conclude(as_json, answer, "\n".join([*lines, f"results: {store.folder}"]))


def report(
    source: Annotated[Path, typer.Argument(metavar="LOG", help="A recording, or the folder of a suite's results.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="FILE.html, or FILE.gif for the animation alone.")],
    topics: Topics = None,
    start: Start = 0.0,
    end: End = inf,
    as_json: Json = False,
) -> None:
    """Write one self-contained page about a run or a suite."""
    is_animation = output.suffix.lower() == ".gif"
    if not is_animation and output.suffix.lower() not in (".html", ".htm"):
        raise BadInput(output, "a report is a FILE.html, and an animation a FILE.gif")
    check_range(start, end)
    check_writable(output, force=True)
    answer = {"output": output}
    if source.name == "summary.json" or (source.is_dir() and not (source / "metadata.yaml").exists()):
        if is_animation:
            raise BadInput(output, "a suite has no animation. Write FILE.html, or give the recording of one trial.")
        if topics or (start, end) != (0, inf):
            raise BadInput(source, "--topic, --from and --to are for a recording. Leave them out for a suite.")
        from ..report.suite_page import suite_page

        content = suite_page(source).encode()
    else:
        recording = Recording(source)
        recording.check_not_bag()
        content = _animation(recording, start, end) if is_animation else _page(recording, topics or [], start, end)
        answer |= was_cut(recording)
    with new_file(output, force=True) as file:
        file.write(content)
    conclude(as_json, answer, str(output))


def _animation(recording: Recording, start: float, end: float) -> bytes:
    from ..report.animation import animate

    return animate(recording, start, end)


def _page(recording: Recording, topics: list[str], start: float, end: float) -> bytes:
    from ..report.run_page import run_page

    return run_page(recording, topics, start, end).encode(errors="replace")
