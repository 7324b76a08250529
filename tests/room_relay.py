"""Convolves raw floats from standard input with a response, a block at a time."""

import sys

import numpy as np

BLOCK = 4800

response = np.load(sys.argv[1])
size = 1 << (BLOCK + len(response)).bit_length()
spectrum, pending = np.fft.rfft(response, size), np.zeros(size)
sys.stdout.buffer.write(bytes(4 * 48_000))  # a second in hand, so that a stall makes no gap
while block := sys.stdin.buffer.read(4 * BLOCK):
    pending += np.fft.irfft(np.fft.rfft(np.frombuffer(block, np.float32), size) * spectrum)
    sys.stdout.buffer.write(pending[:BLOCK].astype(np.float32).tobytes())
    sys.stdout.buffer.flush()
    pending = np.pad(pending[BLOCK:], (0, BLOCK))
