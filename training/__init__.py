"""Rebuilds the network's weights: `python -m training`."""
