"""Open Sound Control: results out, commands in."""
