"""Records the two ears for `--record` as 32-bit float WAV, which `analyze` replays exactly.

The header is rewritten here after every block, because libsndfile sets its sizes only on closing,
and a crash would leave them at zero. Past 4 GB the file turns into RF64.
"""

import logging
import struct
from pathlib import Path
from typing import BinaryIO

from rtrest.errors import UsageError
from rtrest.live.sinks.livefile import LiveFile
from rtrest.live.snapshot import Snapshot

FRAME_BYTES = 8
MAX_RIFF_BYTES = 2**32 - 2

log = logging.getLogger(__name__)


class Recorder(LiveFile):
    def __init__(self, path: Path, overwrite: bool = False) -> None:
        if path.suffix.lower() != ".wav":
            raise UsageError(f"{path}: recordings are WAV; end the name with .wav")
        super().__init__(path, overwrite)

    def _begin(self, file: BinaryIO, snapshot: Snapshot) -> None:
        self._run, self._position, self._frames = snapshot.run, snapshot.frames, 0
        file.write(wav_header(snapshot.sample_rate, 0))

    def _write(self, file: BinaryIO, snapshot: Snapshot) -> None:
        if snapshot.run != self._run:
            self._give_up("the input changed")
            return
        audio = snapshot.read(self._position, snapshot.frames)
        self._position = snapshot.frames
        if audio is None:
            log.warning("%s has a gap, because the computer was too busy.", self.path)
            return
        file.write(audio.astype("<f4", copy=False).tobytes())
        self._frames += len(audio)
        file.seek(0)  # seeking flushes the samples before the header counts them
        file.write(wav_header(snapshot.sample_rate, self._frames))
        file.seek(0, 2)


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
