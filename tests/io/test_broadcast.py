"""A broadcast WAV's time reference and iXML reach the files that are made from it."""

import subprocess

import numpy as np
import pytest
import soundfile

from rtrest.io import audiofile
from rtrest.io.broadcast import read_chunks
from tests.broadcast import IXML, TIME_REFERENCE, chunk, time_reference, write_broadcast_wav
from tests.support import RTREST, rtrest

RATE = 8000
SOUND = np.random.default_rng(0).uniform(-0.5, 0.5, (RATE + 1, 1)).astype(np.float32)


@pytest.mark.parametrize("max_wav_bytes", [10**9, 10], ids=["WAV", "RF64"])
def test_the_chunks_reach_the_output_and_the_next_one(tmp_path, monkeypatch, max_wav_bytes):
    monkeypatch.setattr(audiofile, "MAX_WAV_BYTES", max_wav_bytes)
    chunks = read_chunks(write_broadcast_wav(tmp_path / "line.wav", SOUND, RATE))
    audiofile.write_blocks(out := tmp_path / "out.wav", [SOUND], RATE, SOUND.shape, "FLOAT", chunks)
    assert time_reference(out) == TIME_REFERENCE
    assert IXML in (data := out.read_bytes())
    assert int.from_bytes(data[4:8] if data[:4] == b"RIFF" else data[20:28], "little") == (
        len(data) - 8
    )
    assert np.array_equal(soundfile.read(out, dtype="float32", always_2d=True)[0], SOUND)
    assert read_chunks(out).keys() == {b"bext", b"iXML"}


def test_a_loudness_that_no_longer_holds_is_marked_unknown(tmp_path):
    bext = read_chunks(write_broadcast_wav(tmp_path / "line.wav", SOUND, RATE))[b"bext"]
    assert np.frombuffer(bext[412:422], "<i2").tolist() == [0x7FFF] * 5


def test_a_missing_pad_byte_or_a_cut_loses_no_whole_chunk(tmp_path):
    data = (path := write_broadcast_wav(tmp_path / "line.wav", SOUND, RATE)).read_bytes()
    chunks = read_chunks(path)
    path.write_bytes(data.replace(b"\0iXML", b"iXML"))
    assert read_chunks(path) == chunks
    path.write_bytes(data[:-9])
    assert read_chunks(path) == {b"bext": chunks[b"bext"]}


def test_a_format_that_cannot_hold_them_says_so(tmp_path):
    line = write_broadcast_wav(tmp_path / "line.wav", SOUND, RATE)
    flac = tmp_path / "out.flac"
    assert "time reference" in rtrest("reverb", line, flac, "--rt60", 0.3).stderr
    assert "time reference" not in rtrest("reverb", flac, tmp_path / "again.flac").stderr


@pytest.mark.parametrize("is_piped", [False, True])
def test_reverb_keeps_them(tmp_path, is_piped):
    line, out = write_broadcast_wav(tmp_path / "line.wav", SOUND, RATE), tmp_path / "wet.wav"
    command = [*RTREST, "reverb", "-" if is_piped else line, out, "--rt60=0.3"]
    subprocess.run(command, input=line.read_bytes(), check=True)
    assert time_reference(out) == TIME_REFERENCE
    assert chunk(b"iXML", IXML) in out.read_bytes()
