"""The two ways in which the runtime says no: bad input, and a refusal."""

from ..documents.problems import BadInput, Problems, Where, shown, unknown

__all__ = ["BadInput", "Problems", "Refused", "Where", "shown", "unknown"]


class Refused(Exception):
    """A request that made sense, but to which the answer is no."""
