"""status, and the timing that a run's result shows."""

import time
from contextlib import suppress
from typing import Annotated, Any

import typer

from ...runtime.problems import Refused
from .output import Json, Name, conclude, table

ACTOR_HEAD = ("actor", "state", "pid", "queued", "dropped", "restarts", "swaps", "rates (Hz)")
TIMING_HEAD = ("handler", "calls", "ms taken (median / 99% / max)", "ms waited, or late", "skipped ticks")


def status(
    name: Name = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date.")] = False,
    as_json: Json = False,
) -> None:
    """Show each actor's state, rates, queues, drops and restarts, and each handler's timing."""
    from ...runtime.client import Client

    client = Client(name)
    if as_json or not watch:
        answer = client.status()
        return conclude(as_json, answer, _describe_status(answer))
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live, suppress(Refused):
        while True:
            text = _describe_status(client.status())
            if live.console.is_terminal:
                live.update(Text(text), refresh=True)
            else:
                print(text, flush=True)
            time.sleep(0.5)


def timing_in_result(timing: dict[str, Any]) -> list[str]:
    """The lines for a run's end: the ticks that were skipped, and every handler's timing if those were many."""
    if any(figures.get("skips_many") for figures in timing.values()):
        return [f"  {line}" for line in _timing_table(timing).splitlines()]
    return [f"  skipped ticks of {timer}: {_skipped(it)}" for timer, it in timing.items() if it.get("skipped")]


def _describe_status(answer: dict[str, Any]) -> str:
    actors = answer["actors"]
    lines = [f"{answer['name']} at {answer['time']:.1f} s, {answer['clock']} clock"]
    lines += [f"link to {host} {_describe_link(link)}" for host, link in answer.get("links", {}).items()]
    lines.append(table(ACTOR_HEAD, [_actor_row(name, actor) for name, actor in actors.items()]))
    timing = {f"{name}/{handler}": it for name, actor in actors.items() for handler, it in actor["handlers"].items()}
    if timing:
        lines += ["", _timing_table(timing)]
    return "\n".join(lines)


def _actor_row(name: str, actor: dict[str, Any]) -> tuple[Any, ...]:
    inputs = actor["inputs"].values()
    return (
        name,
        actor["state"] + (" (shadowed)" if actor["shadowed"] else ""),
        actor["pid"],
        sum(port["depth"] for port in inputs),
        sum(port["dropped"] for port in inputs) + actor["unrecorded"],
        actor["restarts"],
        actor["swaps"],
        ", ".join(f"{port} {output['rate']:.0f}" for port, output in actor["outputs"].items()),
    )


def _describe_link(link: dict[str, Any]) -> str:
    if not link["up"] or link["delay_ms"] is None:
        return "up" if link["up"] else "cut"
    return f"up, with a delay of {link['delay_ms']:.1f} ms, and {link['dropped']} messages dropped at the sender"


def _timing_table(timing: dict[str, Any]) -> str:
    rows = []
    for handler, figures in timing.items():
        waits = figures.get("late_ms") or figures["wait_ms"]
        rows.append((handler, figures["calls"], _spread(figures["time_ms"]), _spread(waits), _skipped(figures)))
    return table(TIMING_HEAD, rows)


def _spread(percentiles: dict[str, float]) -> str:
    return "{p50:.3f} / {p99:.3f} / {max:.3f}".format(**percentiles)


def _skipped(figures: dict[str, Any]) -> str:
    """Empty for a handler that is no timer's."""
    return f"{figures['skipped']} of {figures['skipped'] + figures['calls']}" if "skipped" in figures else ""
