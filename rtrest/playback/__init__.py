"""Plays sounds through the mixer, to an output device or to a file.

`file_feed` decodes files ahead, and `live_feed` takes devices and a program's blocks through a
`jitter_buffer`. The compiled `callback` reads each `feed`, and runs the renderer. `deck` knows
what each source plays, `device_output` plays a deck, and `player` takes the user's commands.
`scene` and `scene_file` describe sets of sounds with their places, and `stage` holds the one that
is playing.
"""
