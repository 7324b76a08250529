"""Tools for responses besides the decay analysis: sweeps, modes, extension and auditory maps."""
