"""The panel, and the plots that the command line saves."""
