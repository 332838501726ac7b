"""The controller: its step, its tag tracking and its planners."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import ecos
import numpy as np
from scipy import optimize, sparse

from ...actors.vision.tags import find_near, find_tags
from ...control.funnel.linear_program import FAR, LinearProgram, solve
from ...control.paper.policies import FunnelPolicy
from ...control.plans.plan import PathPlan, Plan
from ...runtime import Recording
from .common import FUNNELFLOW, Row, Scale, seconds_each
from .flips import PUSHED

DICTIONARY = "DICT_4X4_50"


def inequalities(lp: LinearProgram) -> tuple[np.ndarray, np.ndarray]:
    left = np.vstack([lp.A, -lp.A])
    right = np.r_[lp.high, -lp.low]
    return left[right < FAR / 1e10], right[right < FAR / 1e10]


def ecos_optimum(lp: LinearProgram) -> float | None:
    left, right = inequalities(lp)
    info = ecos.solve(lp.cost, sparse.csc_matrix(left), right, {"l": len(right)}, verbose=False)["info"]
    return info["pcost"] if info["exitFlag"] in (0, 10) else None


def _linprog_optimum(lp: LinearProgram) -> float | None:
    return optimize.linprog(lp.cost, *inequalities(lp), bounds=(None, None)).fun


def controller(scale: Scale) -> Iterator[Row]:
    """On the states and frames of a disturbed flip."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*FUNNELFLOW, "run", "carrot", "--clock", "sim", "--set", PUSHED, "--record", "run.mcap"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        recording = Recording(Path(folder) / "run.mcap")
        plan = Plan.from_bytes(next(recording.messages("builder/plan")).value["data"])
        steps = [d for m in recording.messages("tracker/decision") if (d := m.value)["branch"] == "lp"][: scale.of(400)]
        images = [m.value["image"] for m in recording.messages("camera/frame")][: scale.of(200)]

    assert isinstance(plan, PathPlan)
    policy = FunnelPolicy(plan)
    lps = [policy.lp(d["index"], d["mode"]).at(d["x"] - plan.x[d["index"]]) for d in steps]
    forms = [(lp.cost, *inequalities(lp)) for lp in lps]
    pairs = [(image, find_tags(before, DICTIONARY)[0]) for before, image in pairwise(images)]
    ours = []
    theirs = []
    near = []
    whole = []
    for _ in range(scale.rounds):
        ours += seconds_each(lambda d: policy.step(d["x"], d["mode"]), steps)
        theirs += seconds_each(lambda form: optimize.linprog(*form, bounds=(None, None)), forms)
        near += seconds_each(lambda pair: find_near(pair[0], DICTIONARY, pair[1]), pairs)
        whole += seconds_each(lambda pair: find_tags(pair[0], DICTIONARY), pairs)
    yield "tracker step against linprog", _ratio(ours, theirs)
    for solver, optimum in (("ECOS", ecos_optimum), ("linprog", _linprog_optimum)):
        gaps = [
            abs(lp.cost @ z - best) / max(best, 1)
            for lp in lps
            if (z := solve(lp)) is not None and (best := optimum(lp)) is not None
        ]
        yield f"the LP's optimum: gap to {solver}", {"median": np.median(gaps), "worst": max(gaps)}
    yield "tag tracking against the full frame", _ratio(near, whole)


def _ratio(ours: list[float], theirs: list[float]) -> dict[str, Any]:
    return {
        "median_us": 1e6 * np.median(ours),
        "p99_us": 1e6 * np.percentile(ours, 99),
        "ratio": np.median(ours) / np.median(theirs),
    }


def planning(scale: Scale) -> Iterator[Row]:
    took = {}
    for steps in (100, 1000) if scale.length >= 1 else (100,):
        with tempfile.TemporaryDirectory() as cache:
            command = [*FUNNELFLOW, "plan", "carrot", "--json", "--set", f"steps={steps}", "--set", f"dt={1 / steps}"]
            began = time.monotonic()
            done = subprocess.run(command, env=os.environ | {"XDG_CACHE_HOME": cache}, capture_output=True)
            took[steps] = time.monotonic() - began
            answer = json.loads(done.stdout)
        if not answer["ok"]:
            yield f"cold plan, N = {steps}", {"seconds": took[steps], "error": answer["error"]}
            continue
        inside = answer["solver_seconds"]
        ratios = {
            "x_solvers": took[steps] / sum(inside.values()),
            "x_100_steps": took[steps] / took[100],
        }
        yield (
            f"cold plan, N = {steps}",
            {"seconds": took[steps], **{f"{k}_s": v for k, v in inside.items()}, **ratios},
        )
