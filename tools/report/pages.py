"""The earlier home of `run_page`."""

from .run_page import run_page

__all__ = ["run_page"]
