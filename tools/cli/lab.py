"""arm, and what `run --dry-run` does."""

import asyncio
import time
from dataclasses import asdict
from typing import Annotated, Any

import typer

from ...runtime.graph import Graph
from ...runtime.messages import codec
from ...runtime.problems import BadInput, Refused
from .output import Json, Name, brief, conclude, say


def arm(
    actor: Annotated[str, typer.Argument(help="The robot's bridge.")] = "robot",
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Let the robot of a running graph move. After a stop, a swap or a restart, it must be armed again."""
    from ...runtime.client import Client

    client, request = Client(name), time.time_ns() // 1000
    if "state" not in client.status()["actors"].get(actor, {}).get("outputs", {}):
        raise BadInput("ACTOR", f"the graph has no bridge named {actor!r}. A simulated robot needs no arming.")
    client.set(actor, {"arm_request": request}, "arm")
    for *_, payload in client.listen(f"{actor}/state"):
        # Requests rise with time, so a later one, from someone else, ends the wait too.
        if (state := codec.decode(payload))["request"] >= request:
            if refusal := state["refusal"] or state["reason"]:
                raise Refused(f"{actor} is not armed: {refusal}")
            return conclude(as_json, {"phase": state["phase"]}, f"{actor} is armed, and {state['phase']}")
    raise Refused("the graph has ended")


def dry_run(graph: Graph, as_json: bool = False) -> None:
    """Check the plan against the arm's reach and limits. It opens no device and no network."""
    from ...actors.builder import Builder
    from ...actors.lab.robot import BridgeActor
    from ...actors.scenes.builder import SceneBuilder
    from ...actors.tasks import open_plan
    from ...runtime.classes.instance import Instance
    from ...runtime.worker.calls import Muted

    instances = [Instance.load(name, spec, graph.seed) for name, spec in graph.actors.items() if not spec.python]
    robot = next((each.actor for each in instances if isinstance(each.actor, BridgeActor)), None)
    builder = next((each for each in instances if isinstance(each.actor, Builder | SceneBuilder)), None)
    if robot is None or builder is None:
        raise BadInput("--dry-run", "it is for a graph with an arm and a plan. Extend scene-arm or carrot-iiwa.")

    async def build() -> Any:
        await Muted(builder).call("setup")
        return codec.decode((await Muted(builder).call("start")).outputs[0].payload)

    say("getting the plan, which takes a while if it is not cached")
    found = robot.rehearse(open_plan(asyncio.run(build())["data"]))
    for warning in found.warnings:
        say(warning)
    lines = found.problems or [
        "the whole motion is within reach and limits",
        f"  joints at the start: {brief(found.start_degrees)}°",
        f"  nearest to a joint's limit: {found.joint_margin_degrees:.0f}°",
        f"  nearest to the table: {1000 * found.table_clearance:.1f} mm",
        f"  fastest joint: {found.peak_joint_speed:.0%} of its rated speed",
    ]
    answer = {"problems": found.problems} if found.problems else asdict(found)
    conclude(as_json, answer, "\n".join(lines), ok=not found.problems)
