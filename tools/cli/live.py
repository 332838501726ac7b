"""The commands that talk to a running graph."""

from contextlib import suppress
from itertools import islice
from typing import Annotated, Any

import typer

from ...documents import parse_yaml
from ...runtime.coordinator.options import PROBATION, TIMEOUT
from ...runtime.messages import codec
from ...runtime.messages.compare import describe
from ...runtime.problems import BadInput, Refused
from .. import launch
from .output import GraphName, Json, Name, Settings, brief, by_actor, conclude, emit, say

Port = Annotated[str, typer.Argument(metavar="ACTOR/INPUT")]
MessageText = Annotated[
    str, typer.Argument(metavar="YAML", help="Such as '{newtons: 2.0}'. Put -- before one like -1.")
]


def _client(name: str | None) -> Any:
    from ...runtime.client import Client

    return Client(name)


def echo(
    topic: Annotated[str, typer.Argument(metavar="ACTOR/PORT")],
    count: Annotated[int | None, typer.Option("--count", "-n", min=1, help="End after this many.")] = None,
    name: Name = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each message.")] = False,
) -> None:
    """Print an output's messages as they are sent. This never slows the graph."""
    last = None
    for sequence, sent_at, payload in islice(_client(name).listen(topic), count):
        if last is not None and sequence > last + 1:
            say(f"({sequence - last - 1} messages went by too fast to show)")
        last = sequence
        if as_json:
            emit({"topic": topic, "sequence": sequence, "time": sent_at, "value": codec.decode(payload)})
        else:
            print(f"{sent_at:9.3f}  {brief(codec.decode(payload))}", flush=True)


def send(port: Port, message: MessageText, name: Name = None, as_json: Json = False) -> None:
    """Send one message to an input. It is checked against the input's type, and recorded."""
    _client(name).send(port, parse_yaml(message, "the message").plain())
    conclude(as_json, {}, "")


def ask(
    port: Port,
    question: MessageText,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for the answer.")] = 5.0,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Send a request to an input, and print what its handler returns."""
    try:
        answer = _client(name).ask(port, parse_yaml(question, "the request").plain(), timeout)
    except TimeoutError as error:
        raise Refused(f"{error}. If it is only slow, raise --timeout.") from None
    conclude(as_json, {"value": answer}, brief(answer))


def swap(
    actor: str,
    use: Annotated[str | None, typer.Argument(help="file.py:Class. With none, the actor's file is reloaded.")] = None,
    settings: Settings = None,
    shadow: Annotated[bool, typer.Option("--shadow", help="Run it beside the incumbent, and compare.")] = False,
    promote: Annotated[bool, typer.Option("--promote", help="Make the shadow live.")] = False,
    discard: Annotated[bool, typer.Option("--discard", help="End the shadow.")] = False,
    duration: Annotated[float, typer.Option(min=0, help="Seconds to compare before the shadow's report.")] = 2.0,
    probation: Annotated[
        float, typer.Option(min=0, help="Seconds in which a crash brings the old one back.")
    ] = PROBATION,
    timeout: Annotated[float, typer.Option(min=0, help="Seconds after which the new code counts as hung.")] = TIMEOUT,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Replace an actor while the graph runs. Its state moves over, and no message is lost."""
    if shadow + promote + discard > 1 or ((promote or discard) and (use or settings)):
        raise BadInput("swap", "--promote and --discard act on a running shadow, and take no USE, --set or --shadow")
    client = _client(name)
    params = by_actor(settings, actor).get(actor, {})
    if shadow:
        answer = client.shadow(actor, use, params, duration, timeout)
        ending = f"The shadow runs on. End it with `funnelflow swap {actor} --promote` or `--discard`."
    elif discard:
        answer = client.discard(actor)
        ending = "the shadow is discarded"
    else:
        answer = client.promote(actor, probation) if promote else client.swap(actor, use, params, probation, timeout)
        ending = f"{actor} is swapped, with a pause of {answer['pause_ms']:.1f} ms"
    findings = [describe(answer, "incumbent", "shadow")] if "identical" in answer else []
    conclude(as_json, answer, "\n".join([*findings, ending]))


def set_params(
    settings: Annotated[list[str], typer.Argument(metavar="ACTOR.PARAM=YAML...")],
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Change parameters of running actors, between two messages."""
    client = _client(name)
    warnings = []
    for actor, params in by_actor(settings).items():
        warnings += client.set(actor, params, " ".join(["set", *settings]))
    for warning in warnings:
        say(warning)
    conclude(as_json, {"warnings": warnings} if warnings else {}, "")


def apply(
    graph: GraphName,
    settings: Settings = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the difference.")] = False,
    probation: Annotated[float, typer.Option(min=0, help="Seconds in which a crash undoes it all.")] = PROBATION,
    timeout: Annotated[float, typer.Option(min=0, help="Seconds after which new code counts as hung.")] = TIMEOUT,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Make a running graph match a file: all of the change, or none. Edges that stay lose nothing."""
    from ...runtime.config.actors import declare
    from ...runtime.config.check import check_graph

    client, interfaces = _client(name), {}
    wanted = check_graph(launch.read(graph, settings or ()), interfaces)
    declared = {actor: declare(interface) for actor, interface in interfaces.items()}
    try:
        changes = client.apply(wanted, declared, probation, timeout, dry_run)
    except Refused as refusal:
        raise Refused(f"{graph} is not applied, and the run is as it was: {refusal}") from None
    ending = "the run matches the file already" if not changes else "nothing is applied" if dry_run else "applied"
    conclude(as_json, {"changes": changes, "applied": not dry_run}, "\n".join([*changes, ending]))


def stop(name: Name = None, as_json: Json = False) -> None:
    """End a running graph in good order, and wait until it is gone and its recording is on the disk."""
    from ...runtime.client import describe_failure

    client = _client(name)
    with suppress(Refused):
        client.await_outcome()
        client.stop()
    if failure := describe_failure(_wait_with_progress(client) or {}):
        raise Refused(f"the graph has stopped, but {failure}")
    conclude(as_json, {}, "stopped")


def _wait_with_progress(client: Any) -> dict[str, Any] | None:
    while True:
        with suppress(TimeoutError):
            return client.wait(timeout=5)
        with suppress(Refused):
            busy = [name for name, actor in client.status()["actors"].items() if actor["state"] == "stopping"]
            say(f"waiting for {', '.join(busy) or 'the processes'} to end")
