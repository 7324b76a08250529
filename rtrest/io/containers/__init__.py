"""Parse the structure of audio files, so that `io.reader` can rescue a damaged one's audio."""
