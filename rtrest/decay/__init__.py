"""One decay in, numbers out."""
