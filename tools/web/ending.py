"""How a run ended, in the words that both pages begin with."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ...runtime.messages.arrays import is_array
from ...runtime.messages.plain import jsonable

LONGEST_VALUE = 2000  # characters
WITH_NO_VERDICT = {
    "duration": "The run lasted for its duration",
    "idle": "The run ended with nothing left to do",
    "stopped": "The run was stopped",
}


@dataclass(frozen=True)
class Ending:
    tone: Literal["success", "failure", "neutral"]
    headline: str
    errors: Sequence[str] = ()  # each in full, with its traceback
    result: dict[str, str] = field(default_factory=dict)


def describe_ending(reason: str, ok: bool, result: dict[str, Any], errors: Sequence[str]) -> Ending:
    """The arguments are the fields of a run's outcome."""
    shown = {str(name): as_text(_rounded(value)) for name, value in result.items() if value is not None}
    if errors:
        return Ending("failure", f"Failure: {in_one_line(errors[0])}", errors, shown)
    if not ok:
        cause = shown.get("failure") or shown.get("reason") or "an actor finished the run with ok=False"
        return Ending("failure", f"Failure: {cause}", result=shown)
    if reason == "finished":
        return Ending("success", "Success", result=shown)
    return Ending("neutral", WITH_NO_VERDICT.get(reason, "The run has ended"), result=shown)


def in_one_line(error: str) -> str:
    """The error's first line. If a traceback follows that, its exception too."""
    first, *rest = error.strip().splitlines() or [""]
    if not first.endswith(":"):
        return first
    last_frame = max((k for k, line in enumerate(rest) if line.startswith("  File ")), default=-1)
    exception = next((line for line in rest[last_frame + 1 :] if line and not line.startswith(" ")), "")
    return f"{first} {exception}".rstrip(": ")


def as_text(value: Any) -> str:
    """A parameter or a field of a result, for a person to read."""
    text = str(value) if isinstance(value, str | float) else json.dumps(jsonable(value), ensure_ascii=False)
    return text if len(text) <= LONGEST_VALUE else f"{text[:LONGEST_VALUE]}…"


def _rounded(value: Any) -> Any:
    value = value.tolist() if is_array(value) else value
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value
