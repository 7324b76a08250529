"""The late-reverb unit: a stereo feedback delay network whose decay is set by octave."""
