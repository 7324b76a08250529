"""Signal processing that knows nothing of rooms."""
