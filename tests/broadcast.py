"""Writes a broadcast WAV as a field recorder does, and reads its time reference with FFmpeg."""

import struct

import av
import soundfile

TIME_REFERENCE = 2**32 + 172_800_000
IXML = "<BWFXML><SCENE>12ä</SCENE><TAKE>3</TAKE></BWFXML> ".encode()  # of odd length


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def write_broadcast_wav(path, audio, sample_rate, subtype="PCM_24"):
    """`bext` comes before the samples, and `iXML` after them."""
    soundfile.write(path, audio, sample_rate, subtype)
    bext = struct.pack("<338sQH64x5h180x", b"A line", TIME_REFERENCE, 2, -2300, 500, -100, 0, 0)
    body = b"WAVE" + chunk(b"bext", bext) + path.read_bytes()[12:] + chunk(b"iXML", IXML)
    path.write_bytes(chunk(b"RIFF", body))
    return path


def time_reference(path):
    with av.open(str(path)) as file:
        return int(file.metadata["time_reference"])
