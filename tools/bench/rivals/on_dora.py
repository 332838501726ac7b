# pyright: reportMissingImports=false
"""dora's Python nodes, with Arrow arrays, under `dora run`."""

import json
import os
import shlex
import sys
from pathlib import Path

from . import Race


def drive(race: Race) -> None:
    import pyarrow as pa
    from dora import Node

    node, load = Node(), race.payload()
    load = load if isinstance(load, bytes) else pa.array(load.ravel())
    race.serve()
    if race.kind == "flood":
        for _ in range(race.count - 1):
            node.send_output("ball", load)
    node.send_output("ball", b"last" if race.kind == "flood" else load)
    for event in node:
        if event["type"] == "INPUT":
            if race.kind != "flood" and race.lap():
                race.serve()
                node.send_output("ball", load)
            elif race.kind != "flood" or race.tally(event["value"][0].as_py()):
                return


def consume(race: Race) -> None:
    import pyarrow as pa
    from dora import Node

    node, received = Node(), 0
    for event in node:
        if event["type"] == "INPUT":
            received += 1
            if race.kind != "flood":
                node.send_output("back", event["value"])
            elif len(event["value"]) == len(b"last"):
                node.send_output("back", pa.array([received]))


def launch(race: Race) -> None:
    def node(name: str, role: str, inputs: dict[str, object], output: str) -> dict[str, object]:
        arguments = shlex.join(["-m", f"{__package__}.on_dora", role])
        return {"id": name, "path": sys.executable, "args": arguments, "inputs": inputs, "outputs": [output]}

    names = [f"c{k}" for k in range(race.consumers)]
    lossless = {"source": "driver/ball", "queue_size": race.count, "queue_policy": "backpressure"}
    nodes = [node("driver", "drive", {name: f"{name}/back" for name in names}, "ball")]
    nodes += [node(name, "consume", {"ball": lossless}, "back") for name in names]
    Path("dataflow.yml").write_text(json.dumps({"nodes": nodes}))
    dora = str(Path(sys.executable).with_name("dora"))
    os.execv(dora, [dora, "run", "dataflow.yml"])


if __name__ == "__main__":
    {"drive": drive, "consume": consume, "": launch}["".join(sys.argv[1:])](Race())
