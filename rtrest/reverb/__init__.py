"""The binaural renderer, which puts dry sources into a room and returns two ear signals.

`renderer` holds the settings, and `mixer` is its public face. `room` describes a room, and
`response` synthesises its reverberation from noise. `voices` gives each point or virtual
loudspeaker its place and levels, and `tone` the latter's correction. `engine` runs the compiled
kernels of `direct`, `equaliser`, `convolver` and `limiter`, whose state is one NumPy record.
"""
