"""What a YAML scalar means. These are the rules of YAML 1.2. In PyYAML's 1.1, 1e-3 is text and 010 is eight."""

import math
import re
from collections.abc import Callable
from typing import Any

MOST_DIGITS = 100
_DIGITS = "[0-9]+(?:_[0-9]+)*"


def _integer(text: str) -> int:
    if len(text) > MOST_DIGITS:
        raise ValueError(
            f"an integer of {len(text)} digits is past the limit of {MOST_DIGITS}. Quote it, if it is text."
        )
    return int(text, 0 if text[:2] in ("0x", "0o") else 10)


def _float(text: str) -> float:
    value, mantissa = float(text), text.lower().partition("e")[0]
    if math.isinf(value) or (value == 0 and mantissa.strip("+-0._")):
        fix = "Write .inf or 0 if you mean that, or quote it if it is text."
        raise ValueError(f"{text:.40} is past the limits of a number, 5e-324 and 1.8e308. {fix}")
    return value


_FORMS: list[tuple[str, re.Pattern[str], Callable[[str], Any]]] = [
    ("null", re.compile(r"~|null|Null|NULL|"), lambda _: None),
    ("bool", re.compile(r"true|True|TRUE|false|False|FALSE"), lambda text: text.lower() == "true"),
    ("int", re.compile(rf"[-+]?{_DIGITS}|0x[0-9a-fA-F]+|0o[0-7]+"), _integer),
    ("float", re.compile(rf"[-+]?(\.[0-9]+|{_DIGITS}(\.[0-9]*)?)([eE][-+]?[0-9]+)?"), _float),
    ("float", re.compile(r"[-+]?\.(inf|Inf|INF|nan|NaN|NAN)"), lambda text: float(text.replace(".", ""))),
]
KINDS = ("str", "null", "bool", "int", "float")


def read_scalar(text: str, kind: str | None = None) -> Any:
    """What the text means without quotes, or else as one of KINDS. Raises ValueError."""
    for name, form, read in _FORMS:
        if kind in (None, name) and form.fullmatch(text):
            return read(text)
    if kind not in (None, "str"):
        raise ValueError(f"{text!r:.40} is no !!{kind}. Remove the tag, or mend the value.")
    return text


def is_number(text: str) -> bool:
    return any(name in ("int", "float") and form.fullmatch(text) for name, form, _ in _FORMS)
