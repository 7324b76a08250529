"""Record the two ears as 32-bit float WAV, which `analyze` replays exactly.

The header is ours to write, because libsndfile sets its sizes only on closing, and a crash would
leave them at zero. Past 4 GB the file turns into RF64.
"""

import contextlib
import logging
import struct
from pathlib import Path

from rtrest.errors import UsageError, cause
from rtrest.live.snapshot import Snapshot
from rtrest.outfile import check_new_file, open_new

FRAME_BYTES = 8
MAX_RIFF_BYTES = 2**32 - 2

log = logging.getLogger(__name__)


class Recorder:
    """An output of the service. A failure ends the recording, and nothing else."""

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        if path.suffix.lower() != ".wav":
            raise UsageError(f"{path}: recordings are WAV; end the name with .wav")
        check_new_file(path, overwrite)
        self.path = path
        self.problem: str | None = None
        self._overwrite = overwrite
        self._files = contextlib.ExitStack()
        self._run: int | None = None
        self._position = self._frames = 0

    def update(self, snapshot: Snapshot) -> None:
        if self.problem:
            return
        try:
            if self._run is None:  # not sooner: a start that fails must leave no file
                self._file = self._files.enter_context(open_new(self.path, self._overwrite))
                self._run, self._position = snapshot.run, snapshot.frames
                self._file.write(wav_header(snapshot.sample_rate, 0))
            if snapshot.run == self._run:
                self._write(snapshot)
            else:
                self._give_up("the source changed")
        except OSError as error:
            self._give_up(cause(error))

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._files.close()

    def _write(self, snapshot: Snapshot) -> None:
        audio = snapshot.read(self._position, snapshot.frames)
        self._position = snapshot.frames
        if audio is None:
            log.warning("%s has a gap, because the computer was too busy.", self.path)
            return
        self._file.write(audio.astype("<f4", copy=False).tobytes())
        self._frames += len(audio)
        self._file.seek(0)  # which flushes the samples first
        self._file.write(wav_header(snapshot.sample_rate, self._frames))
        self._file.seek(0, 2)

    def _give_up(self, reason: str) -> None:
        self.problem = f"The recording to {self.path} has stopped ({reason}); listening goes on."
        log.warning("%s", self.problem)
        self.close()


def wav_header(sample_rate: int, frames: int) -> bytes:
    data_bytes = frames * FRAME_BYTES
    form = struct.pack(
        "<4sIHHIIHHH", b"fmt ", 18, 3, 2, sample_rate, sample_rate * FRAME_BYTES, FRAME_BYTES, 32, 0
    )
    riff_bytes = 4 + 36 + len(form) + 8 + data_bytes
    if riff_bytes <= MAX_RIFF_BYTES:
        start = struct.pack("<4sI4s4sI28x", b"RIFF", riff_bytes, b"WAVE", b"JUNK", 28)
        return start + form + struct.pack("<4sI", b"data", data_bytes)
    start = struct.pack(
        "<4si4s4sIQQQ4x", b"RF64", -1, b"WAVE", b"ds64", 28, riff_bytes, data_bytes, frames
    )
    return start + form + struct.pack("<4si", b"data", -1)
