"""The estimator's input stage: the audio callback's ring buffer, and the code that reads it."""

# These two classes were released under this module's name, so they stay importable from here.
from rtrest.blind.capture.ring import Capture as Capture
from rtrest.blind.capture.ring import Segment as Segment
