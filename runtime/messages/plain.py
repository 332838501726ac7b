"""Messages as values that JSON can hold."""

import math
from base64 import b64encode
from typing import Any

from .arrays import is_array, is_array_scalar


def jsonable(value: Any) -> Any:
    """JSON has no NaN, no bytes and no arrays: they become null, base64 and lists."""
    if isinstance(value, dict):
        has_clash = len(set(map(str, value))) < len(value)  # as of 1 and "1"
        return {repr(key) if has_clash else str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if is_array(value) or is_array_scalar(value):
        return value.tolist() if value.dtype.kind in "iub" else jsonable(to_list(value))
    if isinstance(value, bytes):
        return b64encode(value).decode()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def to_list(array: Any) -> Any:
    """Of Python's own values. One that Python has no exact type for, such as a long double, becomes text."""
    return array.astype(str).tolist() if array.dtype.char in "gGMm" else array.tolist()
