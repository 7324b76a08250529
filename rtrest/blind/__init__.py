"""A stream in, an estimate out."""
