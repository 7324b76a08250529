"""Check the RTs that users give: one for all octaves, or one for each."""

from collections.abc import Sequence

from rtrest.core.audio import Floats
from rtrest.dsp.filters import OCTAVES_HZ
from rtrest.errors import UsageError, check_range


def check_times(octaves_s: Sequence[float] | Floats, low_s: float, high_s: float) -> None:
    """Raise UsageError unless there are one or seven RTs, each within the limits."""
    if len(octaves_s) not in (1, len(OCTAVES_HZ)):
        raise UsageError(f"give one RT, or seven for 125 Hz to 8 kHz, not {len(octaves_s)}")
    for rt60_s in octaves_s:
        check_range("an RT", rt60_s, low_s, high_s, "s")
