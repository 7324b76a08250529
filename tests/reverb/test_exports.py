"""Loudspeakers for other convolvers: in PipeWire, sofar and libmysofa, against the renderer."""

import ctypes
import ctypes.util
import json
import os
import subprocess
from functools import cache

import numpy as np
import pytest
import sofar
import soundfile
from scipy import signal

import rtrest as api
from rtrest.core.channel_layout import STEREO, SURROUND_5_1, SURROUND_7_1
from rtrest.reverb.exports import write_speakers
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.room import Room
from tests.inline import rtrest
from tests.rig import PipeWire
from tests.support import error_line, wait_until

RATE = 48_000
ROOM = Room.with_times([0.3])
# The channels of PipeWire's sink-virtual-surround-7.1-hesuvi.conf, which Debian 12 leaves out.
HESUVI = "FL_L FL_R SL_L SL_R RL_L RL_R FC_L FR_R FR_L SR_R SR_L RR_R RR_L FC_R"


@cache
def noise(channels):
    """Return a burst on each channel, and room for the tail. The fourth, the LFE, is silent."""
    bursts = 0.02 * np.random.default_rng(0).standard_normal((RATE // 10, channels))
    bursts[:, 3:4] = 0
    return np.pad(bursts, ((0, RATE // 2), (0, 0))).astype(np.float32)


def rendered(layout, room=ROOM, renderer=None):
    """Return what the virtual loudspeakers make of the noise, with no latency."""
    renderer = renderer or Renderer(RATE, 1)
    renderer.is_linear = True
    renderer.set_speakers(0, layout)
    renderer.set_room(room)
    block = np.zeros((len(noise(len(layout))), max(renderer.voices(0)) + 1), np.float32)
    block[:, renderer.voices(0)] = noise(len(layout))
    return renderer.engine.process(block)[renderer.engine.latency_frames :]


def error_db(responses, right):
    """Return how far the noise, through loudspeakers × frames × 2, is from the right sound."""
    dry = noise(len(responses)).T[..., None]
    heard = signal.fftconvolve(dry, responses, axes=1).sum(axis=0)[: len(right)]
    return 20 * np.log10(np.linalg.norm(heard - right) / np.linalg.norm(right))


def test_true_stereo_sounds_as_the_loudspeakers_do(claps_file, tmp_path):
    options = "--format", "true-stereo", "--azimuth", 20, "--distance", 0.5
    assert rtrest("match", claps_file, tmp_path / "a.irs", *options).returncode == 0
    responses = soundfile.read(tmp_path / "a.irs")[0].reshape(-1, 2, 2).swapaxes(0, 1)
    renderer = Renderer(RATE, 1)
    renderer.set_source(0, azimuth_deg=20.0, distance=0.5)
    assert error_db(responses, rendered(STEREO, Room.of(api.analyze(claps_file)), renderer)) < -60


def test_the_rooms_volume_counts_for_loudspeakers_in_metres(tmp_path):
    renderer = Renderer(RATE, 1)
    renderer.set_source(0, distance_m=3.0)
    renderer.set_room_volume(30)
    write_speakers(tmp_path / "a.wav", "true-stereo", ROOM, renderer)
    responses = soundfile.read(tmp_path / "a.wav")[0].reshape(-1, 2, 2).swapaxes(0, 1)
    assert error_db(responses, rendered(STEREO, renderer=renderer)) < -60


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("a.flac --format hesuvi", "end the name with .wav"),
        ("a.wav --format sofa", "end the name with .sofa"),
        ("a.sofa --azimuth 30", "leave out the angles"),
        ("a.wav --format true-stereo --mono", "leave out --mono"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_before_the_work(arguments, words, tmp_path):
    assert words in error_line(rtrest("match", "absent.wav", *arguments.split(), cwd=tmp_path), 2)


def test_sofar_reads_the_loudspeakers_of_5_1_and_7_1(tmp_path):
    write_speakers(path := tmp_path / "a.sofa", "sofa", ROOM, Renderer(RATE, 1))
    sofa = sofar.read_sofa(path, verify=True)
    by_azimuth = dict(zip(sofa.SourcePosition[:, 0], sofa.Data_IR.swapaxes(1, 2), strict=True))
    for layout, surrounds_deg in ((SURROUND_5_1, (110, 250)), (SURROUND_7_1, (135, 225, 90, 270))):
        responses = np.array([by_azimuth[deg] for deg in (30, 330, 0, 0, *surrounds_deg)])
        assert error_db(responses, rendered(layout)) < -60


@pytest.mark.parametrize("rt60_s", [0.2, 0.9])  # with netCDF's own chunks, the second fails
def test_libmysofa_loads_the_responses(rt60_s, tmp_path):
    if not (name := ctypes.util.find_library("mysofa")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("libmysofa is not installed")
    path, library, number = tmp_path / "a.sofa", ctypes.CDLL(name), ctypes.c_float
    front_left = write_speakers(path, "sofa", Room.with_times([rt60_s]), Renderer(RATE, 1))
    length, error = ctypes.c_int(), ctypes.c_int()
    library.mysofa_open_no_norm.restype = ctypes.c_void_p
    outputs = map(ctypes.byref, (length, error))
    sofa = ctypes.c_void_p(library.mysofa_open_no_norm(bytes(path), number(RATE), *outputs))
    assert (error.value, length.value) == (0, len(front_left))
    ears, delays = np.zeros((2, length.value), np.float32), np.zeros((2, 1), np.float32)
    outputs = (row.ctypes for row in (*ears, *delays))
    library.mysofa_getfilter_float_nointerp(sofa, number(3**0.5), number(1), number(0), *outputs)
    library.mysofa_close(sofa)
    assert np.array_equal(ears.T, front_left)


def filter_chain(responses_path):
    """Return the configuration of a PipeWire client with a sink that convolves as HeSuVi does."""
    speakers, links = ["FL", "FR", "FC", "LFE", "RL", "RR", "SL", "SR"], []
    nodes = [{"label": "copy", "name": name} for name in speakers]
    for channel, name in [*enumerate(HESUVI.split()), (6, "LFE_L"), (13, "LFE_R")]:
        config = {"filename": str(responses_path), "channel": channel}
        nodes.append({"label": "convolver", "name": name, "config": config})
        speaker, ear = name.split("_")
        links.append({"output": f"{speaker}:Out", "input": f"{name}:In"})
        links.append({"output": f"{name}:Out", "input": f"{ear}:In {speakers.index(speaker) + 1}"})
    nodes += [{"label": "mixer", "name": ear} for ear in "LR"]
    graph = {
        "nodes": [{"type": "builtin"} | node for node in nodes],
        "links": links,
        "inputs": [f"{name}:In" for name in speakers],
        "outputs": ["L:Out", "R:Out"],
    }
    sink = {"node.name": "surround", "media.class": "Audio/Sink", "audio.position": speakers}
    ends = {"capture.props": sink, "playback.props": {"audio.position": ["FL", "FR"]}}
    modules = [{"name": name} for name in ("protocol-native", "client-node", "adapter")]
    modules.append({"name": "filter-chain", "args": {"filter.graph": graph} | ends})
    return {
        "context.properties": {"support.dbus": False},
        "context.spa-libs": {
            "audio.convert.*": "audioconvert/libspa-audioconvert",
            "support.*": "support/libspa-support",
        },
        "context.modules": [m | {"name": f"libpipewire-module-{m['name']}"} for m in modules],
    }


def test_hesuvi_sounds_as_the_loudspeakers_do_in_pipewires_filter_chain(tmp_path):
    write_speakers(path := tmp_path / "a.wav", "hesuvi", ROOM, Renderer(RATE, 1))
    (config := tmp_path / "chain.conf").write_text(json.dumps(filter_chain(path)))
    soundfile.write(film := tmp_path / "film.wav", np.tile(noise(8), (20, 1)), RATE, "FLOAT")
    order = "front-left,front-right,front-center,lfe,rear-left,rear-right,side-left,side-right"
    right = rendered(SURROUND_7_1)
    with PipeWire() as server:
        server.players.append(subprocess.Popen(["pipewire", "-c", config], env=server.env))
        wait_until(lambda: server.pactl("get-sink-mute", "surround"))
        server.start_playing(film, "-d", "surround", f"--channel-map={order}", "--latency-msec=500")
        wait_until(lambda: server.record(0.1).any())
        heard = server.record(3)
    # A busy machine may drop a block, so the best of the bursts counts.
    start = signal.correlate(heard[:, 0], right[:, 0], "valid").argmax()
    error = heard[start : start + len(right)] - right
    assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(right)
