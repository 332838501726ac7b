"""trials and report."""

from pathlib import Path
from typing import Annotated

import typer

from .logs import was_cut
from .output import Json, Settings, conclude, new_file, say, table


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
    from ..trials import results, running
    from ..trials.suite import Suite

    chosen = Suite.read(suite)
    planned = list(chosen.expand(count, only or (), settings or ()))
    code = results.fingerprint(t.graph for t in planned)
    store = results.Results(output or Path("trials", chosen.name))
    to_do = [trial for trial in planned if fresh or trial.key(code) not in store.done]
    if resumed := len(planned) - len(to_do):
        say(f"resuming: {resumed} of {len(planned)} trials are in {store.folder} already")
    if to_do:
        ran = running.run_on_cluster(to_do, scheduler) if scheduler else in_parallel(running.run_trial, to_do, jobs)
        with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
            for trial, (result, recording) in bar.track(ran, len(planned), resumed, description="trials"):
                store.add(trial.key(code), result, recording)

    conditions = {
        name: results.summarise([store.done[trial.key(code)] for trial in planned if trial.condition == name])
        for name in dict.fromkeys(trial.condition for trial in planned)
    }
    store.publish(chosen.name, " ".join(settings or ["default"]), conditions)
    lines = [table(results.HEAD, [results.row(name, summary) for name, summary in conditions.items()])]
    for name, summary in conditions.items():
        for failure in summary["failures"][:3]:
            lines.append(f"{name} #{failure['number']}: {failure['failure']} ({failure['recording']})")
    answer = {"conditions": conditions, "resumed": resumed, "folder": store.folder}
    conclude(as_json, answer, "\n".join([*lines, f"results: {store.folder}"]))


def report(
    source: Annotated[Path, typer.Argument(metavar="LOG", help="A recording, or the folder of a suite's results.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="FILE.html, or FILE.gif for the animation alone.")],
    as_json: Json = False,
) -> None:
    """Write one self-contained page about a run or a suite."""
    from ...runtime.problems import BadInput
    from ...runtime.recording.reader import Recording
    from ..report import pages
    from ..report.animation import animate

    if output.suffix.lower() not in (".html", ".htm", ".gif"):
        raise BadInput(output, "a report is a FILE.html, and an animation a FILE.gif")
    answer = {"output": output}
    if source.is_dir() or source.name == "summary.json":
        content = pages.suite_page(source).encode()
    else:
        recording = Recording(source)
        content = animate(recording) if output.suffix.lower() == ".gif" else pages.run_page(recording).encode()
        answer |= was_cut(recording)
    with new_file(output, force=True) as file:
        file.write(content)
    conclude(as_json, answer, str(output))
