"""The real logger for the model, on a disk that the test can stall or fill, and the promises about its files."""

import asyncio
import errno
import io
from contextlib import suppress
from itertools import dropwhile

from funnelflow.runtime import BadInput, Recorder, Recording
from funnelflow.runtime.replay.run import Replay

disk = {"is_stalled": False, "is_full": False}


class Stream(io.FileIO):
    def write(self, data):
        if disk["is_full"]:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data)

    def fileno(self):
        raise OSError(errno.EINVAL, "the model need not wait for a real disk")


class Logger(Recorder):
    """The disk works in turns of the process's event loop, in place of a thread."""

    def _create(self, path, overwrite):
        super()._create(path, overwrite).close()
        return Stream(path, "w")

    def _start_disk(self):
        while not disk["is_stalled"] and self._disk.work(0):
            pass
        asyncio.get_running_loop().call_later(0.1, self._start_disk)


def open_recordings(folder, is_whole):
    """Each recording's parts, in order. Unless all `is_whole`, a file may have been cut before its first message."""
    recordings = {}
    for path in sorted(folder.glob("*.mcap"), key=lambda path: (path.name.startswith("run-"), path.name)):
        with suppress(*([] if is_whole else [BadInput])):
            recordings.setdefault(path.name.partition(".")[0], []).append(Recording(path))
    return list(recordings.values())


def check_messages(recordings, topic, sent, is_whole, was_stopped):
    """No message is stored twice. A run that claims to be whole has no hole in any recording, split or not."""
    everything = []
    for parts in recordings:
        numbers = [message.sequence for part in parts for message in part.messages(topic)]
        everything += numbers
        if is_whole:
            assert not any(part.is_cut_short or part.damage for part in parts)
            assert numbers == list(range(min(numbers, default=1), max(numbers, default=0) + 1))
    assert everything == sorted(set(everything))
    if is_whole and not was_stopped:
        assert everything == list(range(1, sent + 1))


def check_replay(recording, actors, is_whole, run_to_end):
    """A file replays alone, and where it is not whole it at least shows no difference that there was not."""
    for actor in actors:
        replay = Replay(recording, [actor])
        try:
            run_to_end(replay.run())
        except BadInput as error:
            kinds = [row[0] for item in recording.scan((), True) for row in item.rows.get(actor, ())]
            calls = list(dropwhile(lambda kind: kind not in ("code", "snapshot"), kinds)).count("call")
            assert "nothing to compare" in str(error) or not is_whole, error
            assert not is_whole or calls < 5, error
        assert replay.comparison.first is None, replay.comparison.report()
        assert not is_whole or not [note for note in replay.notes if "lacks" in note], replay.notes
