"""The Python side of the audio plug-in, whose C++ is in the project's `plugin` folder.

While it listens, the plug-in runs `child` as a process, and talks to it through `pipe`. The child
answers with `room_text`, which the plug-in plays and keeps as its state. `install` copies the
built plug-in to where hosts look for it.
"""
