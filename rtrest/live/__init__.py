"""Live audio: the callback, the sources that feed it, and the worker."""
