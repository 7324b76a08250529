"""Fits a studio line into a take: its tone, reverberation, level and room tone.

`learning` makes a `Take` from recordings, `fitting` applies one to a line's samples, and `files`
does that for many files.
"""
