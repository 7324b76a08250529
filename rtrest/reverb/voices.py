"""Works out the places and levels of the engine's voices, from a source's settings and the room.

A point source is one voice. Virtual loudspeakers stand on a ring around the listener's starting
point, with the centre one at the source's place. As real ones would be, they are set to the same
level at that point whatever their distance, which changes only how much of the room is heard.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

from rtrest.core.audio import Floats
from rtrest.core.channel_layout import LFE, STEREO, UNUSED, Layout, directions_deg, stereo_gains
from rtrest.reverb.response import Envelope
from rtrest.reverb.room import Room
from rtrest.reverb.source import SILENT_DB, TALKER_M, Placement, Vector, cartesian

if TYPE_CHECKING:
    from rtrest.reverb.tone import Tone

MIN_RING_M = 0.3  # a smaller ring of loudspeakers would be inside the head


class Levels(NamedTuple):
    """A voice's levels, in the order that `direct` has them."""

    direct: float = 0.0  # through the head, at 1 m
    send: float = 0.0
    plain_left: float = 0.0
    plain_right: float = 0.0
    nearest_m: float = 0.0


class RoomGains(NamedTuple):
    """The direct gain and the send at the talker's distance, and the send of a source in metres."""

    talker_direct: float = 1.0
    talker_send: float = 0.0
    metres_send: float = 0.0

    @classmethod
    def of(
        cls, room: Room | None, heard: Room | None, wet_db: float | None, volume_m3: float | None
    ) -> "RoomGains":
        """Return the gains for a room, when the engine holds the reverberation of `heard`."""
        if room is None or heard is None:
            return cls()
        if wet_db is not None:
            return cls(1.0, 10 ** (wet_db / 20), 10 ** (wet_db / 20))
        talker, loaded = Envelope(room), Envelope(heard)
        energy = loaded.energy * talker.late_energy / loaded.late_energy
        scale = 1 / math.sqrt(1 + energy)  # so that the sound is as loud as when it is dry
        return cls(scale, scale * math.sqrt(energy), 1 / room.critical_distance_m(volume_m3))


def point_levels(source: Placement, room: RoomGains, is_bypassed: bool) -> Levels:
    """Return the levels of a source that is one point."""
    gain, room = _gain(source), RoomGains() if source.dry or is_bypassed else room
    if source.distance_m is None:
        direct, send, at_m = room.talker_direct / source.distance, room.talker_send, TALKER_M
    else:
        direct, send, at_m = 1.0, room.metres_send, 1.0
    if is_bypassed:
        direct *= gain * at_m / max(math.hypot(*source.position_m), source.nearest_m, MIN_RING_M)
        left, right = source.plain or (1.0, 1.0)
        return Levels(plain_left=direct * left, plain_right=direct * right)
    direct *= 0.0 if source.wet_only else gain
    left, right = source.plain or (0.0, 0.0)
    through_the_head = 0.0 if source.plain else direct * at_m
    return Levels(through_the_head, gain * send, direct * left, direct * right, source.nearest_m)


def speaker_positions_m(source: Placement, layout: Layout) -> list[Vector]:
    """Return where each loudspeaker of a source stands. The elevation tilts the ring."""
    turn, tilt = math.radians(source.azimuth_deg), math.radians(source.elevation_deg)
    positions = []
    for direction_deg in directions_deg(layout):
        x, y, z = cartesian(*direction_deg, _ring_m(source))
        x, z = x * math.cos(tilt) - z * math.sin(tilt), x * math.sin(tilt) + z * math.cos(tilt)
        x, y = x * math.cos(turn) - y * math.sin(turn), x * math.sin(turn) + y * math.cos(turn)
        positions.append((x, y, z))
    return positions


def speaker_levels(
    source: Placement, layout: Layout, room: RoomGains, tone: "Tone | None"
) -> tuple[list[Levels], list[Floats | None]]:
    """Return each loudspeaker's levels, and its equaliser's weights. No `tone` is the bypass."""
    from rtrest.reverb.equaliser import UNCHANGED

    ring_m, gain = _ring_m(source), _gain(source)
    if source.dry:
        send = 0.0
    elif source.distance_m is None:
        send = room.talker_send / room.talker_direct * source.distance
    else:
        send = room.metres_send * ring_m
    direct_gain = 0.0 if source.wet_only and tone else gain
    nearest_m = max(source.nearest_m, ring_m / 2)  # walking up to one adds 6 dB at most

    levels: list[Levels] = []
    weights: list[Floats | None] = []
    for name, (left, right) in zip(layout, stereo_gains(layout), strict=True):
        if tone is None or name in (LFE, UNUSED):
            left, right = (1.0, 1.0) if name == LFE else (left, right)
            levels.append(Levels(plain_left=direct_gain * left, plain_right=direct_gain * right))
            weights.append(None if name in (LFE, UNUSED) else UNCHANGED)
        else:
            # `tone` gives each ear the sound's own level, but a centre channel is shared by both.
            share = (1.0 if name in STEREO or len(layout) == 1 else 0.5**0.5) / math.hypot(1, send)
            direct = direct_gain * share * max(ring_m, nearest_m)
            levels.append(Levels(direct, gain * share * send, nearest_m=nearest_m))
            weights.append(tone.weights(name, send))
    return levels, weights


def _gain(source: Placement) -> float:
    return 0.0 if source.muted or source.gain_db <= SILENT_DB else 10 ** (source.gain_db / 20)


def _ring_m(source: Placement) -> float:
    return TALKER_M if source.distance_m is None else max(source.distance_m, MIN_RING_M)
