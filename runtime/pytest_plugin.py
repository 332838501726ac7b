"""The `replay` fixture, which makes a recording a regression test.

pytest loads this by itself, for every project in the environment. So it imports the rest only when a test uses it.
"""

from collections.abc import Callable
from pathlib import Path

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--update-recordings", action="store_true", help="accept what the replayed actors say now")


@pytest.fixture
def replay(request: pytest.FixtureRequest, tmp_path: Path) -> Callable[..., None]:
    """`replay(path, actors=[...])` fails unless they say what they said. A relative path starts at the test's file."""
    from .replay.fixture import ReplayCheck

    return ReplayCheck(request, tmp_path)
