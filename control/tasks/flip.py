"""The old place of `Flip`, until its last user has moved."""

from ..skills.flip.task import Flip

__all__ = ["Flip"]
