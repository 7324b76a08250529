"""A scene does what it says: its paths, its channels, and files that change under it."""

import os
import sys
import unicodedata
from contextlib import closing

import numpy as np
import pytest
import soundfile
from scipy import signal

from rtrest import Estimate, Mixer, RtrestError
from rtrest.playback import file_feed, sounds
from rtrest.playback.deck import Deck
from rtrest.playback.jitter_buffer import JitterBuffer
from rtrest.playback.live_feed import LiveFeed
from rtrest.playback.player import BYPASS, DRY, MATCHED, Player
from rtrest.playback.scene import Track, Trajectory
from rtrest.playback.scene_file import read_scene
from rtrest.playback.sounds import Input, Recording
from rtrest.reverb.room import Room
from rtrest.reverb.speakers import speaker_responses
from tests.playback.test_live_sounds import NOISE, RATE, played, tone
from tests.playback.test_scenes import render, rendered
from tests.support import error_line, wait_until

FADE = """room_volume_m3 = 900
[[source]]
file = "bell"
loop = true
gain_db = -3
path = [
    { time_s = 0, gain_db = -60, azimuth_deg = 0 },
    { time_s = 1, gain_db = 12, azimuth_deg = 90 },
]
[head]
path = [{ time_s = 0, yaw_deg = 0 }, { time_s = 1, yaw_deg = 40 }]
"""


def level_db(sound):
    return 10 * np.log10(np.sum(np.square(sound, dtype=float)) + 1e-30)


def source(name, *lines):
    return "\n".join(["[[source]]", f'file = "{name}"', *lines, ""])


@pytest.fixture
def player(stream):
    with closing(Player(Mixer(sources=2))) as player:
        yield player


@pytest.fixture
def scene(tmp_path):
    def write(text):
        (tmp_path / "scene.toml").write_text(text, "utf-8")
        return tmp_path / "scene.toml"

    return write


def at(player, time_s):
    """Move the paths to a time, for which the player's own thread would need the audio played."""
    player._stage.zero_frame = None
    player._stage.motion.advance(time_s)
    return player.mixer.sources[0]


@pytest.mark.parametrize("gain_db", [-40, -60])
def test_a_gain_that_is_set_stays_and_the_place_goes_on(player, scene, gain_db):
    player.load_scene(scene(FADE))
    player.mixer.place(0, gain_db=gain_db)  # even if the path is at that very gain
    assert (at(player, 1).gain_db, at(player, 1).azimuth_deg) == (gain_db, 90)
    player.save_scene(saved := scene(""))
    assert read_scene(saved).tracks[0].trajectory.at(1) == {"azimuth_deg": 90}


def test_a_place_that_is_set_stays_and_the_fade_goes_on(player, scene):
    player.load_scene(scene(FADE))
    player.mixer.place(0, elevation_deg=10)
    assert (at(player, 1).gain_db, at(player, 1)[:2]) == (12, (0, 10))


@pytest.mark.parametrize("ending", ["scene", "sound", "removal"])
def test_nothing_outlives_its_scene(player, scene, ending):
    player.mixer.room_volume_m3 = 50
    player.load_scene(scene(FADE))
    assert (at(player, 1).gain_db, player.mixer.room_volume_m3) == (12, 900)
    if ending == "scene":
        player.load_scene(scene(source("bell")))
    elif ending == "sound":
        player.play(0, Recording.of_file("bell"))
    else:
        player.remove(0)
    assert at(player, 0.9).gain_db == (-3 if ending == "sound" else 0)
    assert (player.mixer.room_volume_m3, player.mixer.head.yaw_deg) == (50, 0)


@pytest.mark.parametrize(
    "text",
    [
        '[[source]]\ndevice = "no such input"',
        source("missing.wav"),
        3 * source("bell"),
        "[[",
        source("bell", "channel = 3"),
    ],
)
def test_a_scene_that_fails_leaves_the_old_one_playing(player, scene, text, monkeypatch):
    monkeypatch.setattr("rtrest.playback.live_feed.list_devices", lambda _: [])
    player.load_scene(scene(FADE), play=True)
    with pytest.raises(RtrestError):
        player.load_scene(scene(text), play=True)
    assert (player.is_playing(0), player.mixer.room_volume_m3) == (True, 900)
    assert at(player, 1).gain_db == 12
    assert np.abs(played(player, 0.2)).max() > 0.01


@pytest.mark.parametrize(
    ("angles_deg", "total_deg"),
    [
        ([163, 173, -177, -167], 30),
        ([170, -170], 20),
        ([350, 10], 20),
        ([-179, 179, -179, 179], -2),
        ([170, 180, -180, -170], 20),
        ([0, 90, 180, -90, 0], 360),
        ([0, 120, 240, 0], 360),
        ([0, 360], 360),
        ([-180, 180], 360),
        ([0, 270], 270),
        ([0, 0, 350], 350),
        ([0, 360, 450], 450),
        ([0, 360, 340], 340),
        ([0, 720], 720),
    ],
)
def test_a_path_goes_the_way_that_is_meant(angles_deg, total_deg):
    path = Trajectory(tuple({"time_s": n, "yaw_deg": x} for n, x in enumerate(angles_deg)))
    times_s = np.linspace(0, len(angles_deg) - 1, 50)
    heard = np.unwrap([path.at(time_s)["yaw_deg"] for time_s in times_s], period=360)
    assert heard[-1] - heard[0] == pytest.approx(total_deg)


def test_angles_count_on_and_a_source_that_walks_with_the_head_stays_ahead(tmp_path):
    soundfile.write(tmp_path / "a.wav", NOISE[:, 0], RATE, "FLOAT")
    turned, plain = (
        source("a.wav", f"azimuth_deg = {80 + n}", f"[head]\nyaw_deg = {20 - n}") for n in (720, 0)
    )
    assert np.array_equal(rendered(tmp_path, turned), rendered(tmp_path, plain))
    walk = """path = [
        {{ time_s = 0, position_m = [{0}, 0, 0] }}, {{ time_s = 1, position_m = [{0}, 2, 0] }}
    ]"""
    carried = rendered(tmp_path, source("a.wav", walk.format(0.3), "[head]", walk.format(0)))
    assert np.abs(carried - rendered(tmp_path, source("a.wav", "distance_m = 0.3"))).max() < 1e-5


def test_a_source_can_be_dry_fixed_to_the_head_and_one_channel(tmp_path):
    soundfile.write(tmp_path / "a.wav", NOISE, RATE, "FLOAT")
    soundfile.write(tmp_path / "b.wav", NOISE[:, 1], RATE, "FLOAT")
    head = (
        "[head]",
        "path = [{ time_s = 0, yaw_deg = 0 }, { time_s = 1, yaw_deg = 170 }]",
        "position_m = [3, 1, 0]",
    )
    keys = "azimuth_deg = 50", "channel = 2", "dry = true", "head_fixed = true"
    heard = rendered(tmp_path, source("a.wav", *keys, *head), "--rt60", 0.5)
    wanted = rendered(tmp_path, source("b.wav", "azimuth_deg = 50"))
    assert np.abs(heard[: len(wanted)] - wanted).max() < 1e-5


def test_a_films_dialogue_and_a_miswired_voice_are_heard(tmp_path):
    voice, film = NOISE[:, 0], np.zeros((RATE, 6))
    film[:, 2], film[:, 3] = 2**0.5 * voice, NOISE[:, 1]
    for name, audio in (("voice", voice), ("film", film), ("opposed", np.c_[voice, -voice])):
        soundfile.write(tmp_path / f"{name}.wav", audio, RATE, "FLOAT", format="WAVEX")
    wanted = rendered(tmp_path, source("voice.wav"))
    for name in ("film.wav", "opposed.wav"):
        assert np.abs(rendered(tmp_path, source(name)) - wanted).max() < 1e-5


def test_so_is_a_miswired_input_or_caller(player):
    opposed = NOISE[:, :1] * np.float32([1, -1])
    player.feed(0, opposed[:4000], RATE)
    player.submit(int).result()
    buffer = JitterBuffer(RATE, 2, 0.005)
    player._device.deck._inputs.feed = lambda *_: LiveFeed(buffer, (0, 1), RATE, ("FL", "FR"))
    assert played(player, 0.25).std() > 0.02
    player.play(0, Input())
    buffer.ring.write(opposed[:4000])
    assert played(player, 0.25).std() > 0.02


def test_a_film_comes_from_loudspeakers_that_stay_put_when_the_head_turns(tmp_path):
    film = np.random.default_rng(0).standard_normal((RATE // 2, 6)) / 50
    soundfile.write(tmp_path / "film.wav", film, RATE, "FLOAT", format="WAVEX")
    options, layout = ("--rt60", 0.3, "--speakers"), Recording.of_file(tmp_path / "film.wav").layout
    heard = rendered(tmp_path, source("film.wav"), *options)
    responses = speaker_responses(Room.with_times([0.3]), layout, RATE)
    wanted = signal.fftconvolve(film.T[:, :, None], responses, axes=1).sum(axis=0)[: len(heard)]
    assert level_db(heard - wanted) < level_db(wanted) - 25  # the DC blocker shifts the bass
    turned = source("film.wav", "speakers = true", "azimuth_deg = 70", "[head]\nyaw_deg = 70")
    dry = rendered(tmp_path, source("film.wav"), "--speakers")
    assert np.abs(rendered(tmp_path, turned) - dry).max() < 1e-4


@pytest.mark.parametrize("speakers", [True, False])
def test_dry_matched_and_bypass_are_equally_loud(player, speakers):
    """The noise has about the spectrum of speech."""
    noise = signal.lfilter([1], [1, -0.85], NOISE[:, 0]) / 2
    player.follow(Estimate(rt60_s=0.5, c50_db=8, drr_db=-2))
    player.play(0, Recording.of_array(np.c_[noise, noise], RATE), loop=True, speakers=speakers)
    levels_db = []
    for mode in (MATCHED, DRY, BYPASS):
        player.set_mode(mode)
        for _ in range(2):
            wait_until(
                lambda: (
                    (feed := player._device.deck.feeds[0]).ring.written
                    > feed.record["position"] + 1.2 * RATE
                )
            )
            heard = played(player, 1)
        levels_db.append(level_db(heard) - level_db([noise, noise]))
    assert levels_db == pytest.approx([0] * 3, abs=0.5 if speakers else 1)
    assert "as it is" in player.status().describe()


@pytest.fixture
def long_file(tmp_path, monkeypatch):
    """A file that is streamed, as those over some seconds are."""
    monkeypatch.setattr(sounds, "MAX_KEPT_S", 0)
    monkeypatch.setattr(file_feed, "POLL_S", 0.005)
    soundfile.write(tmp_path / "a.wav", tone(1, RATE, 500), RATE)
    return tmp_path / "a.wav"


def pitch_hz(player):
    return 10 * np.abs(np.fft.rfft(played(player, 0.1)[:, 0])).argmax()


unlinks = pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps an open file in place")


@pytest.mark.parametrize("renames", [pytest.param(True, marks=unlinks), False])
def test_a_looping_file_that_is_replaced_plays_at_its_own_pitch(player, long_file, renames):
    player.play(0, Recording.of_file(long_file), loop=True)
    new = long_file.with_name("b.wav") if renames else long_file
    soundfile.write(new, np.c_[tone(1, 44_100, 800), tone(1, 44_100, 800)], 44_100, "FLOAT")
    if renames:
        new.replace(long_file)
    pitches_hz = set()
    wait_until(lambda: pitches_hz.add(pitch_hz(player)) or 800 in pitches_hz)
    assert not [hz for hz in pitches_hz if hz > 30 and min(abs(hz - 500), abs(hz - 800)) > 30]
    assert player.status().describe().startswith("Playing")


@unlinks
def test_a_looping_file_that_is_deleted_stops_and_says_why(player, long_file):
    player.play(0, Recording.of_file(long_file), loop=True)
    wait_until(lambda: player._device.deck.feeds[0].ring.written > 1.7 * RATE)
    long_file.unlink()
    wait_until(lambda: len(played(player, 0.1)) and player.status().state == "stopped")
    assert "a.wav: no such file" in player.status().describe()


def test_a_file_that_grows_plays_on(long_file):
    deck = Deck(Mixer(RATE).renderer)
    deck.start({0: Track(Recording.of_file(long_file), loop=True)})
    with soundfile.SoundFile(long_file, "r+") as file:
        file.seek(0, soundfile.SEEK_END)
        file.write(tone(1, RATE, 500))
    assert np.std([deck.render(RATE) for _ in range(3)][-1]) > 0.03


@pytest.mark.parametrize("words", ["cut short", "NaN"])
def test_a_damaged_source_is_named(tmp_path, player, words):
    soundfile.write(
        path := tmp_path / "a.wav", NOISE * (np.nan if words == "NaN" else 1), RATE, "FLOAT"
    )
    os.truncate(path, path.stat().st_size - 8000 * (words == "cut short"))
    assert words in render(tmp_path, source("a.wav")).stderr
    player.play(0, Recording.of_file(path))
    assert words in player.status().notices[0]


@pytest.mark.parametrize("name", ["10.15\u202fAM", "a\u00a0b", "録音\u3000一", "👩\u200d🎤", "é"])
def test_a_saved_scene_opens_whatever_its_sound_is_called(tmp_path, player, name):
    soundfile.write(path := tmp_path / f"{name}.wav", NOISE, RATE)
    player.set_speakers(player.add(Recording.of_file(path, channel=2)), True)
    player.mixer.place(0, dry=True, head_fixed=True)
    player.save_scene(tmp_path / "scene.toml")
    path = path.rename(tmp_path / unicodedata.normalize("NFD", path.name))  # as from a Mac's disk
    again = read_scene(tmp_path / "scene.toml")
    assert again.files[0].samefile(path)
    assert (again.tracks[0].sound.channel, again.tracks[0].speakers) == (2, True)
    assert again.sources[0] == player.mixer.sources[0]


def test_a_long_path_is_read_and_saved_and_a_huge_number_is_refused(player, scene, tmp_path):
    points = ", ".join(f"{{ time_s = {n / 50}, azimuth_deg = {n}.25 }}" for n in range(10_000))
    player.load_scene(scene(source("bell", f"path = [{points}]")))
    player.save_scene(saved := scene(""))
    assert read_scene(saved).tracks[0].trajectory == player.tracks[0].trajectory
    for number in ("9" * 400, "0x" + "f" * 5000):
        for text in (f"format_version = {number}", source("bell", f"gain_db = {number}")):
            assert "over 19 digits" in error_line(render(tmp_path, text), 2)
    with pytest.raises(RtrestError):
        player.mixer.place(0, gain_db=10**400)
