"""Starting and stopping a recording from outside, by requests to the run's logger."""

import time
from collections.abc import Callable
from pathlib import Path

from ..problems import BadInput, Refused
from ..recording.episode import Episode, EpisodeStatus
from . import Client

ANSWER_WITHIN = 60.0  # seconds. Under the sim clock, a slow handler holds up the logger too.
LOOK_EVERY = 0.02
TELL_EVERY = 2.0


def start_recording(client: Client, file: str | Path | None = None, force: bool = False) -> Path:
    """Record from now on, to `file` or else to the next numbered one, which is returned.

    A run that has no logger is given one. `force` overwrites the file.
    """
    path = "" if file is None else str(Path(file).expanduser().absolute())
    return Path(_ask(client, client.logger(), Episode("start", path, force)).files[0])


def stop_recording(
    client: Client, discard: bool = False, tell: Callable[[str], None] = lambda text: None
) -> list[Path]:
    """End the recording, and wait until it is on the disk. Returns its files, of which a split one has several.

    `discard` deletes them instead. `tell` hears of the progress of a slow disk. Raises Refused if a file is not whole.
    """
    logger = client.logger(add=False)
    status = _ask(client, logger, Episode("discard" if discard else "stop"))
    files = status.files
    told_at = time.monotonic()
    while not set(status.saving).isdisjoint(files):
        time.sleep(LOOK_EVERY)
        if time.monotonic() > told_at + TELL_EVERY:
            told_at = time.monotonic()
            tell(f"waiting for the actors and the disk: {status.waiting_bytes / 1e6:.0f} MB to go")
        try:
            status = _ask(client, logger, Episode("status"))
        except Refused:  # the run is ending, and its logger completes the files as it stops
            client.wait()
            break
    paths = [Path(file) for file in files]
    for path in [] if discard else paths:
        if fault := status.faults.get(str(path)) or _fault_in(path):
            raise Refused(f"the recording has stopped, but {path} is not whole: {fault}")
    return paths


def _ask(client: Client, logger: str, episode: Episode) -> EpisodeStatus:
    try:
        status = EpisodeStatus(**client.ask(f"{logger}/episode", episode, ANSWER_WITHIN))
    except TimeoutError as error:
        raise Refused(str(error)) from None
    if status.refusal:
        raise BadInput(None, status.refusal) if status.is_bad_input else Refused(status.refusal)
    return status


def _fault_in(path: Path) -> str:
    """A logger that has ended, or has been restarted meanwhile, cannot tell."""
    from ..recording.reader import Recording

    return "its end is missing" if path.is_file() and Recording(path).is_cut_short else ""
