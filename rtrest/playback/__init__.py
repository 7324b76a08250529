"""Plays sounds through the mixer, to an output device or to a file.

`sounds` and `file_feed` decode files ahead into ring buffers, and `input_feed` fills one from a
device. The compiled `callback` reads them all through `feed`, and runs the mixer. `deck` keeps
track of what each source plays, and `player` connects a deck to an output device. `scene` and
`scene_file` describe sets of sounds with their places.
"""
