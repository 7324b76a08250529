"""Name what each channel of a sound is for, and give the standard direction of its loudspeaker.

The names are FFmpeg's, such as FL for front left. `dsp.downmix` mixes by them, and
`reverb.speakers` places virtual loudspeakers by them.
"""

from rtrest.errors import UsageError

Layout = tuple[str, ...]  # a name for each channel, in the sound's own order

UNNAMED = ""  # a channel whose purpose the file does not state
UNUSED = "NA"  # a channel that is not to be heard
LFE = "LFE"  # the low-frequency effects, which have no direction

MONO: Layout = ("FC",)
STEREO: Layout = ("FL", "FR")
SURROUND_5_1: Layout = (*STEREO, "FC", LFE, "BL", "BR")
SURROUND_7_1: Layout = (*SURROUND_5_1, "SL", "SR")
# The order of WAV and FLAC, by the number of channels.
USUAL_LAYOUTS: dict[int, Layout] = {
    1: MONO,
    2: STEREO,
    3: (*STEREO, "FC"),
    4: (*STEREO, "BL", "BR"),
    5: (*STEREO, "FC", "BL", "BR"),
    6: SURROUND_5_1,
    7: (*STEREO, "FC", LFE, "BC", "SL", "SR"),
    8: SURROUND_7_1,
}
MAX_SPEAKERS = 12  # enough for 7.1.4

# The azimuth, which is positive to the left, and the elevation, as in ITU-R BS.2051.
DIRECTIONS_DEG: dict[str, tuple[float, float]] = {
    **{"FL": (30, 0), "FR": (-30, 0), "FC": (0, 0), LFE: (0, 0), UNUSED: (0, 0)},
    **{"SL": (90, 0), "SR": (-90, 0), "BL": (135, 0), "BR": (-135, 0), "BC": (180, 0)},
    **{"FLC": (15, 0), "FRC": (-15, 0), "WL": (60, 0), "WR": (-60, 0)},
    **{"TFL": (45, 30), "TFR": (-45, 30), "TBL": (135, 30), "TBR": (-135, 30)},
    **{"TFC": (0, 30), "TBC": (180, 30), "TC": (0, 90)},
}
SURROUNDS = ("SL", "SR", "BL", "BR")
SURROUND_DEG = 110.0  # where a single pair of surrounds stands, as in ITU-R BS.775


def named(layout: Layout) -> Layout:
    """Return the layout, or the usual one of its size if some of its channels are not known."""
    if set(layout) <= set(DIRECTIONS_DEG):
        return layout
    return USUAL_LAYOUTS.get(len(layout), layout)


def speaker_layout(layout: Layout, sound: str) -> Layout:
    """Return `named(layout)`, or raise `UsageError` if some channel would have no loudspeaker."""
    layout = named(layout)
    if len(layout) > MAX_SPEAKERS or not set(layout) <= set(DIRECTIONS_DEG):
        raise UsageError(
            f"{sound} has {len(layout)} channels that fit no known set of loudspeakers; "
            "convert it to 7.1 or fewer channels"
        )
    return layout


def directions_deg(layout: Layout) -> list[tuple[float, float]]:
    """Return the azimuth and the elevation of each loudspeaker.

    >>> [azimuth_deg for azimuth_deg, _ in directions_deg(SURROUND_5_1)]
    [30, -30, 0, 0, 110.0, -110.0]
    """
    directions = dict(DIRECTIONS_DEG)
    if not {"SL", "BL"} <= set(layout):  # files call a single pair "side" or "back" at will
        for name in SURROUNDS:
            directions[name] = SURROUND_DEG if name.endswith("L") else -SURROUND_DEG, 0
    return [directions[name] for name in layout]


def stereo_gains(layout: Layout) -> list[tuple[float, float]]:
    """Return each channel's gain to the left and to the right in the downmix of ITU-R BS.775.

    As there, the low-frequency effects are left out, but only if the layout itself names them: the
    fourth of a recorder's six tracks may be a voice.
    """
    if len(layout) == 1:
        return [(1.0, 1.0)]
    gains = []
    for index, (stated, name) in enumerate(zip(layout, named(layout), strict=True)):
        if stated in (LFE, UNUSED):
            gains.append((0.0, 0.0))
        elif name not in DIRECTIONS_DEG:
            gains.append((0.0, 1.0) if index % 2 else (1.0, 0.0))
        else:
            azimuth_deg, gain = DIRECTIONS_DEG[name][0], 1.0 if name in STEREO else 0.5**0.5
            is_left, is_right = 0 < azimuth_deg < 180, azimuth_deg < 0
            gains.append((0.0 if is_right else gain, 0.0 if is_left else gain))
    return gains
