"""The binaural renderer, which puts dry sources into a room and returns two ear signals.

`mixer` is the entry point. `room` describes a room, and `response` synthesises its reverberation
from noise. `engine` runs the compiled kernels of `direct`, `convolver` and `limiter`, whose state
is held in one NumPy record.
"""
