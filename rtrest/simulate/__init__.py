"""Simulated rooms and scenes whose RT is known."""
