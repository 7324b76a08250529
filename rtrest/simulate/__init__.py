"""Simulated binaural scenes whose RT is known."""

from rtrest.simulate.scenes import Scene, scene

__all__ = ["Scene", "scene"]
