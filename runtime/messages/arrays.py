"""Telling NumPy's types without importing it, which would double the start-up time of a small actor."""

import sys
from typing import Any, get_origin


def is_array(value: object) -> bool:
    return "numpy" in sys.modules and isinstance(value, sys.modules["numpy"].ndarray)


def is_array_scalar(value: object) -> bool:
    return "numpy" in sys.modules and isinstance(value, sys.modules["numpy"].generic)


def is_array_type(kind: object) -> bool:
    kind = getattr(kind, "__value__", kind)  # from NumPy 2.5 on, NDArray is an alias
    return "numpy" in sys.modules and (get_origin(kind) or kind) is sys.modules["numpy"].ndarray


def numpy() -> Any:
    return sys.modules.get("numpy") or __import__("numpy")
