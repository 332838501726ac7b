"""Telling NumPy's types without importing it, which would double the start-up time of a small actor."""

import sys
from typing import Any, get_origin


def is_array(value: object) -> bool:
    return isinstance(value, _find_class("ndarray"))


def is_array_scalar(value: object) -> bool:
    return isinstance(value, _find_class("generic"))


def is_array_type(kind: object) -> bool:
    kind = getattr(kind, "__value__", kind)  # from NumPy 2.5 on, NDArray is an alias
    return (get_origin(kind) or kind) is _find_class("ndarray")


def _find_class(name: str) -> type:
    """Another thread may be only halfway through importing NumPy."""
    return getattr(sys.modules.get("numpy"), name, _Absent)


class _Absent:
    """Stands in for a class of NumPy's, and has no instances."""


def numpy() -> Any:
    return sys.modules.get("numpy") or __import__("numpy")
