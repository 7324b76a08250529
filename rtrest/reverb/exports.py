"""Writes the virtual loudspeakers in a room as the files that other programs' convolvers load."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtrest import __version__
from rtrest.core.audio import Floats
from rtrest.core.channel_layout import STEREO, Layout, directions_deg
from rtrest.errors import FileError, UsageError
from rtrest.io import scratch
from rtrest.io.audiofile import write_audio
from rtrest.io.outfile import write_whole
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.room import Room
from rtrest.reverb.source import TALKER_M, Placement
from rtrest.reverb.speakers import speaker_responses

SUFFIXES = {"hesuvi": (".wav",), "true-stereo": (".wav", ".irs"), "sofa": (".sofa",)}
LEFT, RIGHT = 0, 1
# Each channel's loudspeaker and ear. HeSuVi's order is that in PipeWire's configuration for it.
CHANNELS = {
    "true-stereo": [("FL", LEFT), ("FL", RIGHT), ("FR", LEFT), ("FR", RIGHT)],
    "hesuvi": [
        *(("FL", LEFT), ("FL", RIGHT), ("SL", LEFT), ("SL", RIGHT), ("BL", LEFT), ("BL", RIGHT)),
        ("FC", LEFT),
        *(("FR", RIGHT), ("FR", LEFT), ("SR", RIGHT), ("SR", LEFT), ("BR", RIGHT), ("BR", LEFT)),
        ("FC", RIGHT),
    ],
}
# The loudspeakers of 7.1, and the surrounds of 5.1, which stand at other angles.
SOFA_LAYOUTS: tuple[Layout, ...] = ((*STEREO, "FC", "BL", "BR", "SL", "SR"), ("BL", "BR"))
EAR_M = 0.09


def check(path: Path, form: str, placement: Placement) -> None:
    """Raise `UsageError` if a format cannot have this name, or loudspeakers at this place."""
    if path.suffix.lower() not in SUFFIXES[form]:
        raise UsageError(f"{path}: for {form}, end the name with {' or '.join(SUFFIXES[form])}")
    if form == "sofa" and (placement.azimuth_deg or placement.elevation_deg):
        raise UsageError("a SOFA file's player sets the directions; leave out the angles")


def write_speakers(path: Path, form: str, room: Room | None, like: Renderer) -> Floats:
    """Write loudspeakers as they would sound as a renderer's first source, in a room.

    Returns the front left one's response, as frames × 2.
    """
    placement = like.sources[0]
    if room and placement.distance_m is not None:
        # Loudspeakers are as loud at any distance, so this gives the room's volume its effect.
        ratio = room.critical_distance_m(None) / room.critical_distance_m(like.room_volume_m3)
        placement = placement._replace(distance_m=ratio * placement.distance_m)
    check(path, form, placement)
    responses_of: Callable[[Layout], Floats] = partial(
        speaker_responses,
        room,
        sample_rate=like.sample_rate,
        head=like.head,
        placement=placement,
        wet_db=like.wet_db,
    )
    if form == "sofa":
        responses = np.concatenate([responses_of(layout) for layout in SOFA_LAYOUTS])
        directions = [one for layout in SOFA_LAYOUTS for one in directions_deg(layout)]
        with scratch.new_file() as whole:
            try:
                _write_sofa(whole, responses, directions, like.sample_rate)
            except (OSError, RuntimeError) as error:
                problem = f"cannot be made in the temporary folder ({error}); set TMPDIR"
                raise FileError(f"{path}: {problem}") from None
            with whole.open("rb") as data:
                write_whole(path, data)
    else:
        layout = tuple(dict.fromkeys(name for name, _ in CHANNELS[form]))
        responses = responses_of(layout)
        channels = [responses[layout.index(name), :, ear] for name, ear in CHANNELS[form]]
        write_audio(path, np.transpose(channels), like.sample_rate)
    return responses[0]


def _write_sofa(
    path: Path, responses: Floats, directions: list[tuple[float, float]], sample_rate: int
) -> None:
    """Write responses, directions × frames × 2, in the only convention that libmysofa loads.

    That convention calls every room a free field. libmysofa cannot parse what h5py writes, nor
    long responses unless each is compressed as a chunk of its own.
    """
    from netCDF4 import Dataset

    now = f"{datetime.now():%Y-%m-%d %H:%M:%S}"
    attributes = {
        **{"Conventions": "SOFA", "Version": "2.1", "DataType": "FIR", "RoomType": "free field"},
        **{"SOFAConventions": "SimpleFreeFieldHRIR", "SOFAConventionsVersion": "1.0"},
        **{"APIName": "rtrest", "APIVersion": __version__, "DateCreated": now, "DateModified": now},
        "Title": "Virtual loudspeakers in a matched room, simulated from a recording",
        "License": "No license provided, ask the author for permission",
        **dict.fromkeys(("AuthorContact", "Organization", "DatabaseName", "ListenerShortName"), ""),
    }
    cartesian = {"Type": "cartesian", "Units": "metre"}
    spherical = {"Type": "spherical", "Units": "degree, degree, metre"}
    # Each variable has its dimensions, as AES69 names them, its values and its attributes.
    variables: dict[str, tuple[str, ArrayLike, dict[str, str]]] = {
        "ListenerPosition": ("IC", [0, 0, 0], cartesian),
        "ListenerView": ("IC", [1, 0, 0], cartesian),
        "ListenerUp": ("IC", [0, 0, 1], {}),
        "ReceiverPosition": ("RCI", [0, EAR_M, 0, 0, -EAR_M, 0], cartesian),
        "EmitterPosition": ("ECI", [0, 0, 0], cartesian),
        "SourcePosition": ("MC", [(a % 360, e, TALKER_M) for a, e in directions], spherical),
        "Data.IR": ("MRN", responses.swapaxes(1, 2), {}),
        "Data.SamplingRate": ("I", [sample_rate], {"Units": "hertz"}),
        "Data.Delay": ("IR", [0, 0], {}),
    }
    sizes = {"I": 1, "C": 3, "R": 2, "E": 1, "M": len(responses), "N": responses.shape[1]}
    with Dataset(path, "w") as sofa:
        sofa.setncatts(attributes)
        for name, size in sizes.items():
            sofa.createDimension(name, size)
        for name, (dimensions, values, its_attributes) in variables.items():
            chunk = [1, 1, sizes["N"]] if name == "Data.IR" else None
            variable = sofa.createVariable(
                name, "f8", tuple(dimensions), compression="zlib", chunksizes=chunk
            )
            variable[:] = np.reshape(values, variable.shape)
            variable.setncatts(its_attributes)
