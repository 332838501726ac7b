"""Messages for Rerun, whose SDK is installed apart. Each field is an entity, at TOPIC/FIELD."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..problems import BadInput
from .parts import MOST_SERIES, ImageFile, Part, Pixels, parts_of
from .reader import Recording

APPLICATION, TIMELINE = "funnelflow", "time"


def check_installed(where: Path | str) -> None:
    if not find_spec("rerun_bindings"):
        raise BadInput(where, "this needs Rerun's SDK. Install it: pip install 'rerun-sdk>=0.47,<0.48'")


class RerunStream:
    """Raises OSError if its target fails. Making one blocks for 5 s with no viewer, and `add` while one is behind."""

    def __init__(self, target: Path | str) -> None:
        """A file, or the URL of a viewer."""
        import rerun

        self._rerun: Any = rerun
        self._sdk: Any = rerun.RecordingStream(APPLICATION)
        self._texts: dict[tuple[Any, ...], str] = {}
        self._sdk.set_log_time_enabled(False)  # else the viewer would open on the time of the export
        with _as_os_error():
            self._sdk.save(target) if isinstance(target, Path) else self._sdk.connect_grpc(target)

    def is_answered(self, seconds: float) -> bool:
        with suppress(RuntimeError, ValueError):
            self._sdk.flush(timeout_sec=seconds)
            return True
        return False

    def close(self) -> None:
        with _as_os_error():
            self._sdk.flush()
            self._sdk.disconnect()

    def add(self, topic: str, time_ns: int, value: Any, is_date: bool = False) -> None:
        time = {"timestamp": np.datetime64(time_ns, "ns")} if is_date else {"duration": np.timedelta64(time_ns, "ns")}
        self._sdk.set_time(TIMELINE, **time)
        for place, part in parts_of(value):
            path = (*filter(None, topic.split("/")), *(str(step) or "''" for _, step in place))
            if isinstance(part, str):  # a line of the log for each change, not for each message
                if self._texts.get(path) == part:
                    continue
                self._texts[path] = part
            self._sdk.log(list(path), self._archetype(part), strict=True)

    def _archetype(self, part: Part) -> Any:
        rerun = self._rerun
        if isinstance(part, str):
            return rerun.TextLog(part)
        if isinstance(part, ImageFile):
            return rerun.EncodedImage(contents=part.data, media_type=part.media_type)
        if isinstance(part, Pixels):
            pixels = _plain_array(part.array)
            height, width = pixels.shape[:2]
            model = {(): "L", (3,): "RGB", (4,): "RGBA"}[pixels.shape[2:]]
            # As bytes, since it would squeeze an array that has one row or one column.
            return rerun.Image(
                bytes=pixels.tobytes(), width=width, height=height, color_model=model, datatype=pixels.dtype.type
            )
        if not isinstance(part, np.ndarray) or part.size <= MOST_SERIES:
            return rerun.Scalars(np.asarray(part, float).ravel())
        return rerun.Points3D(part.astype("f4")) if part.shape[1:] == (3,) else rerun.Tensor(_plain_array(part))


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise OSError(errno.EIO, str(error).rstrip(".")) from None


def _plain_array(array: np.ndarray) -> np.ndarray:
    """Rerun takes no booleans, no long doubles and only this machine's byte order."""
    if array.dtype == bool:
        return array.astype("u1") * 255
    return array.astype(float if array.dtype.itemsize > 8 else array.dtype.newbyteorder("="), copy=False)


def export_rrd(recording: Recording, topics: list[str], path: Path) -> int:
    """Raises OSError if the file cannot be written."""
    stream, count = RerunStream(path), 0
    for count, message in enumerate(recording.causes_first(topics), 1):  # noqa: B007
        stream.add(message.topic, message.time_ns, message.value, is_date=recording.is_bag)
    stream.close()
    return count
