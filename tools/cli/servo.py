"""servo: measure an arm's lag and delay, and write them into the scene."""

import asyncio
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ...documents import Node, Where, read_bytes, read_yaml
from ...runtime.classes.logs import log_with_names
from ...runtime.config.entries import Entry, GraphFile
from ...runtime.coordinator.options import Options
from ...runtime.problems import BadInput, Refused
from .. import launch
from .output import GraphName, Json, Settings, conclude, new_file, say
from .running import stop_on_signals

PROBE = "funnelflow.actors.lab.servo:ServoProbe"
ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")  # each of which keeps a byte order mark


def servo(
    graph: GraphName,
    settings: Settings = None,
    write: Annotated[bool, typer.Option(help="Whether to change the scene's file.")] = True,
    clock: Annotated[Literal["real", "sim"], typer.Option(help="sim is for a stand-in.")] = "real",
    as_json: Json = False,
) -> None:
    """Measure an arm's lag and delay, by moving its finger 8 mm to and fro, and write them into the scene."""
    entries = launch.read(graph, settings or (), record=False)
    _replace_controller(entries)
    files: list[Path] = []

    def make_graph() -> Any:
        checked = launch.resolve(entries, clock)
        scene_file: Any = checked.actors["robot"].params["scene_file"]
        files.append(Path(scene_file["file"]))
        return checked

    def attend(launcher: Any) -> None:
        log_with_names(launcher.now)
        stop_on_signals(launcher, [])

    outcome = asyncio.run(launch.launch(make_graph, Options(Path(graph).stem), attend=attend))
    for error in outcome.errors:
        say(error)
    if outcome.reason != "finished" or not outcome.ok:
        raise Refused(f"nothing was measured: {outcome.result.get('failure', 'the run ended first')}")
    measured = {key: outcome.result[key] for key in ("lag", "delay")}
    text = f"lag: {measured['lag']}, delay: {measured['delay']}"
    say(f"they explain the motion to within {1000 * outcome.result['misfit']:.2f} mm")
    is_shipped = not files[0].exists() or files[0].resolve().is_relative_to(launch.LIBRARY.resolve())
    if write and is_shipped:
        say("a shipped scene is left as it is. Copy it, to have them written.")
    elif write:
        write_servo(files[0], measured)
        text += f", written to {files[0]}"
    answer = {**measured, "misfit": outcome.result["misfit"], "written": write and not is_shipped}
    conclude(as_json, answer, text)


def _replace_controller(entries: GraphFile) -> None:
    """Keep the bridge and what it needs to hear the joints, and let the probe command it."""
    robot = entries.get("robot")
    if robot is None or "scene_file" not in robot.params or "joints" not in robot.inputs:
        raise BadInput("GRAPH", "it has no arm named `robot`. Give scene-arm, scene-ros, or a graph that extends one.")
    controllers = set(_sources(robot.inputs["command"].plain())) if "command" in robot.inputs else set()
    robot.inputs = {"joints": robot.inputs["joints"]}
    kept = ["robot"]
    for name in kept:
        entry = entries[name]
        entry.inputs = {port: it for port, it in entry.inputs.items() if controllers.isdisjoint(_sources(it.plain()))}
        sources = [source for node in entry.inputs.values() for source in _sources(node.plain())]
        kept += [source for source in dict.fromkeys(sources) if source in entries and source not in kept]
    for name in entries.keys() - set(kept):
        del entries[name]

    where = Where("servo")
    robot.inputs["command"] = Node("probe/command", where)
    inputs = {"grip": Node("robot/grip", where), "robot": Node("robot/state", where)}
    entries["probe"] = Entry(where, {"use": Node(PROBE, where)}, {"scene_file": robot.params["scene_file"]}, inputs)


def _sources(edge: Any) -> list[str]:
    """The actors that feed an input, however the graph file writes it."""
    if isinstance(edge, list):
        return [source for each in edge for source in _sources(each)]
    return [str(edge.get("from") if isinstance(edge, dict) else edge).partition("/")[0]]


def write_servo(path: Path, values: dict[str, float]) -> None:
    """Change those numbers of the scene's `servo`, and no other byte of the file."""
    data = read_bytes(path)
    encoding = next(name for name in ENCODINGS if "servo" in data.decode(name, "replace"))
    lines = re.split(r"(?<=\n)|(?<=\r)(?!\n)", data.decode(encoding))
    servo = read_yaml(path).value["servo"]
    for key, value in values.items():
        row = servo.value[key].where.line - 1 if key in servo.value else 0
        pattern = rf"""^([^#]*?\b{key}["']?\s*:\s*)[-+.\de]+(?=\s*([,}}#]|$))"""
        lines[row], count = re.subn(pattern, rf"\g<1>{value}", lines[row], flags=re.IGNORECASE)
        if not count:
            wanted = ", ".join(f"{key}: {value}" for key, value in values.items())
            raise BadInput(
                servo.where, f"its {key} is not written as a plain number. Put in `servo` yourself: {wanted}"
            )
    with new_file(path.resolve(), force=True) as file:
        file.write("".join(lines).encode(encoding))
