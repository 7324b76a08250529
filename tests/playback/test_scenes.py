"""Scenes: their files, `rtrest render`, and many sources live, moved by ADM-OSC's own sender."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile
from scipy import signal

from rtrest import Estimate, Mixer, RtrestError
from rtrest.playback.deck import Deck
from rtrest.playback.player import Player
from rtrest.playback.scene import Track
from rtrest.playback.scene_file import read_scene
from rtrest.playback.sounds import Input, Recording
from rtrest.reverb.room import Room
from tests.inline import rtrest
from tests.rig import free_port, send
from tests.support import PATIENCE_S, ear_delay_s, error_line, read_until, start_rtrest, wait_until

RATE = 16_000
NOISE = np.random.default_rng(0).standard_normal((RATE, 2)).astype(np.float32) / 30
SCENE = """format_version = 1
room_volume_m3 = 90

[[source]]
file = "sounds/a.wav"
azimuth_deg = 60
distance_m = 1.5
gain_db = -3

[[source]]
file = "sounds/b.wav"
start_s = 0.5
path = [
    { time_s = 0, position_m = [1, 2, 0] },
    { time_s = 1.5, position_m = [1, -2, 0] },
]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "sounds").mkdir()
    for name, sound in zip("ab", NOISE.T, strict=True):
        soundfile.write(tmp_path / f"sounds/{name}.wav", sound, RATE, "FLOAT")
    return tmp_path


def render(folder, text, *options):
    (folder / "scene.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    words = folder / "scene.toml", folder / "out.wav", "--overwrite", "--rate", RATE, *options
    return rtrest("render", *words)


def rendered(folder, text, *options):
    done = render(folder, text, *options)
    assert done.returncode == 0, done.stderr
    return soundfile.read(folder / "out.wav")[0]


def test_render_sounds_as_a_mixer_that_is_moved_by_hand(folder):
    ears, mixer = rendered(folder, SCENE, "--rt60", 0.4), Mixer(RATE, sources=2)
    mixer.renderer.set_room(Room.with_times([0.4]))
    mixer.room_volume_m3 = 90
    mixer.place(0, azimuth_deg=60, distance_m=1.5, gain_db=-3)
    mixer.place(1, position_m=(1, 2, 0))
    late, dry = mixer.renderer.engine.latency_frames, np.zeros((3 * RATE, 2))
    dry[:RATE, 0], dry[RATE // 2 :][:RATE, 1] = NOISE.T
    mixer.process(dry[:late])
    blocks = []
    for start in range(0, len(ears), 320):
        mixer.place(1, position_m=(1, 2 - 4 * min(start / RATE / 1.5, 1), 0))
        blocks.append(mixer.process(dry[late + start :][:320]))
    assert np.abs(ears - np.concatenate(blocks)[: len(ears)]).max() < 2e-3
    assert len(ears) / RATE == pytest.approx(1.5 + 0.57, abs=0.02)
    assert ear_delay_s(rendered(folder, SCENE)[RATE * 13 // 10 : RATE * 3 // 2], RATE) < -0.0003


@pytest.mark.parametrize(
    "typed",
    [
        SCENE.replace("\n", "\r\n").encode("utf-8-sig"),
        SCENE.encode("utf-16"),
        SCENE.upper(),
        SCENE.replace('"sounds/a.wav"', r"'Sounds\A.wav'"),
    ],
    ids=["Windows", "UTF-16", "capitals", "backslash"],
)
def test_a_scene_as_people_save_it_sounds_the_same(folder, typed):
    assert np.array_equal(rendered(folder, typed), rendered(folder, SCENE))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("distance_m = 1.5", "distance_m = 1,5", "line 7 has a decimal comma"),
        ("azimuth_deg", "azimuth", "line 6: azimuth is an unknown key; write azimuth_deg"),
        ("-3", '"-3 dB"', "line 8: gain_db must be a number, with no quotes or unit"),
        ("= 1.5\n", "= -1\n", "line 7: distance_m must be from 0"),
        ("b.wav", "c.wav", "line 11: "),
        ("/b.wav", r"\b.wav", "line 11: a \\ within double quotes"),
        (
            "[1, -2, 0]",
            "[1,5, -2, 0]",
            "line 15: position_m must be [x, y, z], with decimal points",
        ),
        ("time_s = 1.5", "time_s = 0", "line 15: time_s must be later"),
        ("start_s = 0.5", 'loop = "yes"', "line 12: loop must be true or false"),
        ("start_s = 0.5", "loop = True", "line 12"),
        (
            '[[source]]\nfile = "sounds/b',
            '[[Source]]\nfile = "sounds/b',
            "line 10: Source is also spelt in another letter case; write source",
        ),
        ('file = "sounds/b.wav"', "", "line 10: source needs either file"),
        ('file = "sounds/b.wav"', "channel = 2", "can only be played live"),
        ("time_s = 1.5, ", "", "line 15: time_s is missing"),
        ("gain_db = -3", "POSITION_M = [1, 0, 0]", "line 8: give a position, or angles"),
        ("room_volume_m3 = 90", "head.yaw_deg = true", "line 2: yaw_deg must be a number"),
        (SCENE, "", "source is missing; add a [[source]] table"),
        ("version = 1", "version = 2", "upgrade rtrest"),
    ],
)
def test_a_slip_in_a_scene_is_named_with_its_line(folder, old, new, words):
    done = render(folder, SCENE.replace(old, new))
    assert words in error_line(done, 1 if new == "c.wav" else 2)


def test_render_never_replaces_a_sound_of_its_scene(folder):
    (folder / "scene.toml").write_text(SCENE)
    done = rtrest("render", "scene.toml", "sounds/a.wav", "--overwrite", cwd=folder)
    assert "give the output its own name" in error_line(done, 2)


def test_a_saved_scene_opens_as_it_was(folder):
    (folder / "scene.toml").write_text(SCENE)
    for name in (folder / "scene.toml", "sample"):
        player = Player(Mixer(sources=4))
        player.load_scene(name)
        player.mixer.place(0, elevation_deg=20, muted=True)
        player.save_scene(folder / "sounds/saved.toml")
        again = read_scene(folder / "sounds/saved.toml")
        assert again.sources == player.mixer.sources[: len(again.tracks)]
        assert [path.resolve() for path in again.files] == player.files
        for track, before in zip(again.tracks, player.tracks.values(), strict=True):
            assert vars(track) | {"sound": None} == vars(before) | {"sound": None}


@pytest.mark.parametrize(("rate", "frames"), [(RATE, 1600), (44_100, 441), (RATE, 9 * RATE)])
def test_a_loop_has_no_seam_and_ends_with_its_pass(tmp_path, rate, frames):
    tone = np.sin(2 * np.pi * 500 * np.arange(frames) / rate) / 10
    soundfile.write(tmp_path / "tone.wav", tone, rate, "FLOAT")
    deck = Deck(Mixer(RATE).renderer)
    deck.start({0: Track(Recording.of_file(tmp_path / "tone.wav"), loop=True)})
    heard = np.concatenate([deck.render(RATE + 1) for _ in range(10)])[RATE:, 0]
    hz, power = signal.periodogram(heard, RATE, "blackmanharris")
    assert power[np.abs(hz - 500) > 5].sum() < 1e-7 * power.sum()
    deck.feeds[0].record["loop"] = False
    while deck.is_playing(0):
        deck.render(RATE)
    passes = deck.feeds[0].record["position"] / (frames * RATE / rate)
    assert passes == np.ceil(10 * (RATE + 1) / (frames * RATE / rate))


def test_a_sound_that_cannot_start_leaves_the_old_one_playing():
    deck = Deck(Mixer(RATE).renderer)
    deck.start({0: Track(Recording.of_array(NOISE, RATE), loop=True)})
    with pytest.raises(RtrestError, match="only be played live"):
        deck.start({0: Track(Input())})
    assert np.abs([deck.render(RATE) for _ in range(3)][-1][-100:]).max() > 0.01


def test_a_wild_file_is_limited_before_the_volume_and_a_stop_makes_no_click():
    mixer, tone = Mixer(RATE), np.sin(2 * np.pi * 300 * np.arange(2 * RATE) / RATE)
    mixer.volume_db = -40
    deck = Deck(mixer.renderer)
    deck.start({0: Track(Recording.of_array(32_767 * tone, RATE))})
    assert 0.005 < np.abs(deck.render(RATE)).max() < 0.01
    assert deck.engine.overloads
    deck = Deck(Mixer(RATE).renderer)
    deck.start({0: Track(Recording.of_array(tone / 10, RATE))})
    before = deck.render(RATE + 13)
    deck.stop(0)
    whole = np.concatenate([before, deck.render(RATE // 2)])[:, 0]
    treble = signal.sosfilt(signal.butter(8, 2000, "highpass", fs=RATE, output="sos"), whole)
    assert np.abs(treble[RATE // 2 :]).max() < 1e-4 > np.abs(whole[-1000:]).max()


def test_a_player_loads_no_kernel_until_it_plays():
    code = (
        "import sys, rtrest; from rtrest.playback.player import Player; "
        "player = Player(rtrest.Mixer(sources=3)); player.load_scene('sample'); "
        "player.follow(rtrest.Estimate(rt60_s=1)); player.mixer.turn_head(9); player.status(); "
        "assert 'rtrest.reverb.engine' not in sys.modules and 'sounddevice' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_players_bad_calls_are_refused():
    player = Player(Mixer(sources=1))
    player.follow(Estimate(rt60_s=1))
    for call in (
        lambda: player.play(0),
        lambda: player.play(1, Recording.of_file("bell")),
        lambda: player.load_scene("sample"),
        lambda: player.mixer.process(np.zeros(9)),
        lambda: Recording.of_array([0, np.nan], RATE),
        lambda: Recording.of_array(np.zeros((2, 200)), RATE),
    ):
        with pytest.raises(RtrestError):
            call()


def test_two_files_follow_the_official_sender_and_a_head(headset, tmp_path):
    """The two files lie in different bands, so each one's interaural delay can be measured."""
    from adm_osc import OscClientServer

    filters = [
        signal.butter(6, hz, "bandpass", fs=48_000, output="sos")
        for hz in ((200, 600), (800, 1400))
    ]
    for name, sos in zip("ab", filters, strict=True):
        soundfile.write(
            tmp_path / f"{name}.wav", signal.sosfilt(sos, np.tile(3 * NOISE[:, 0], 3)), 48_000
        )

    def delays_ms():
        ears = headset.record(0.4)
        return [1000 * ear_delay_s(signal.sosfilt(sos, ears.T).T, 48_000) for sos in filters]

    def expected_ms(*directions):
        """Return the interaural delays from a separate mixer, with the sources placed as given."""
        mixer = Mixer(sources=2)
        for source, (azimuth_deg, elevation_deg) in enumerate(directions):
            mixer.place(source, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)
        ears = mixer.process(np.transpose([soundfile.read(tmp_path / f"{n}.wav")[0] for n in "ab"]))
        wanted = [1000 * ear_delay_s(signal.sosfilt(sos, ears.T).T, 48_000) for sos in filters]
        return pytest.approx(wanted, abs=0.03)

    port = free_port()
    options = "--device pulse --play a.wav --play b.wav --loop --json --control"
    process = start_rtrest("listen", *options.split(), port, env=headset.env, cwd=tmp_path)
    sender = OscClientServer("127.0.0.1", port, free_port())
    try:
        read_until(process, lambda line: line["playback"]["state"] == "playing")
        sender.send_object_polar_position(1, [90.0, 0.0, 1.0])
        sender.send_object_cartesian_position(2, [1.0, 0.0, 0.0])
        wait_until(lambda: (ms := delays_ms())[0] > 0.6 and ms[1] < -0.6)
        sender.send_object_position_azimuth(1, 0.0)
        sender.send_object_position_azimuth(2, 0.0)
        sender.send_listener_orientation([40.0, 25.0, 15.0])
        turned = expected_ms(*[(-45.43, -8.42)] * 2)
        wait_until(lambda: delays_ms() == turned)
        for name, playing in (("stop", [False, True]), ("play", [True, True])):
            send(port, f"/rtrest/obj/1/{name}")
            read_until(
                process,
                lambda line: [one["playing"] for one in line["playback"]["sources"]] == playing,  # noqa: B023
            )
    finally:
        sender.server.shutdown()
        sender.server.server_close()
        process.terminate()
    assert "7 taken, 0 dropped" in process.communicate(timeout=PATIENCE_S)[1]
