"""Recordings as recorders, pipes and failed copies leave them."""

import csv
import io
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import soundfile
import soxr
from scipy import signal

import rtrest
from rtrest import RtrestError
from rtrest.io import scratch
from rtrest.io.decoding.parts import PartFile
from rtrest.io.reader import AudioReader
from tests import support
from tests.rig import require
from tests.support import cached_scene

RATE, SECONDS = 16_000, 3
TIME_S = np.arange(SECONDS * RATE) / RATE
# Loud noise and then a tone. A variable bit rate falls at the tone, so a length that is guessed
# from the first frames is too short.
AUDIO = np.where(
    TIME_S[:, None] < 0.5,
    0.2 * np.random.default_rng(0).standard_normal((len(TIME_S), 2)),
    0.3 * np.sin(2 * np.pi * np.outer(TIME_S, (440, 660))),
)
VIDEO = f"-f lavfi -i color=size=32x32:rate=2:duration={SECONDS}"
ENCODINGS = {
    "wav": "-f wav",
    "rf64": "-rf64 always -f wav",
    "w64": "-f w64",
    "au": "-f au",
    "aiff": "-f aiff",
    "caf": "-f caf",
    "flac": "-f flac",
    "vorbis": "-page_duration 100000 -f ogg",
    "opus": "-page_duration 100000 -f opus",
    "mp3": "-q:a 2 -f mp3",
    "mp3 with no header": "-q:a 2 -write_xing 0 -f mp3",
    "flac in ogg": "-c:a flac -page_duration 100000 -f ogg",
    "alac in caf": "-c:a alac -f caf",
    "ima4 in caf": "-c:a adpcm_ima_qt -f caf",
    "tagged aac": "-write_id3v2 1 -f adts",
    "mp3 in wav": "-c:a libmp3lame -q:a 2 -f wav",
    "m4a": "-movflags faststart -f ipod",
    "ac3": "-ar 48000 -f ac3",
    "tta": "-f tta",
    "wmv": f"{VIDEO} -f asf",
    "mkv": f"{VIDEO} -c:v ffv1 -c:a flac -f matroska",
}


@pytest.fixture(scope="module")
def encoded(tmp_path_factory):
    require("ffmpeg")
    folder = tmp_path_factory.mktemp("encoded")
    soundfile.write(folder / "in.wav", AUDIO, RATE)

    @cache
    def encode(options, piped=False):
        command = f"ffmpeg -v error -y -i in.wav {ENCODINGS.get(options, options)}".split()
        out = subprocess.check_output([*command, "-" if piped else "out"], cwd=folder)
        return out or (folder / "out").read_bytes()

    return encode


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "file").write_bytes(data)
        with AudioReader(tmp_path / "file", **options) as reader:
            audio = np.concatenate([np.empty((0, reader.channels)), *reader.blocks(5000)])
        return audio, reader.sample_rate, " ".join(reader.warnings)

    return read


def ends_in_the_tone(audio, rate, hz=440):
    spectrum = np.abs(np.fft.rfft(audio[-rate * 3 // 4 : -rate // 4, 0])) ** 2
    return spectrum[hz // 2] > 0.95 * spectrum.sum()


@pytest.mark.parametrize("form", ENCODINGS)
def test_all_is_read_with_no_warning(encoded, read, form):
    audio, rate, said = read(encoded(form))
    assert (len(audio) / rate, said) == (pytest.approx(SECONDS, abs=0.15), "")
    assert ends_in_the_tone(audio, rate)


@pytest.mark.parametrize("form", ["wav", "flac", "mp3", "vorbis", "au"])
def test_what_was_written_into_a_pipe_is_not_damaged(encoded, read, form):
    audio, rate, said = read(encoded(form, piped=True))
    assert (len(audio) / rate, said) == (pytest.approx(SECONDS, abs=0.15), "")


@pytest.mark.parametrize("form", ["rf64", "aiff", "caf"])
def test_unfinished_headers(encoded, read, form):
    audio, _, said = read(encoded(form, piped=True))
    assert np.abs(audio - AUDIO).max() < 1e-4
    assert "cut short" in said


@pytest.mark.parametrize("form", ["WAV", "RF64", "AIFF", "CAF"])
def test_a_stale_header(read, form):
    start, whole = io.BytesIO(), io.BytesIO()
    soundfile.write(start, AUDIO[:RATE], RATE, "PCM_16", format=form)
    soundfile.write(whole, AUDIO, RATE, "PCM_16", format=form)
    audio, _, said = read(start.getvalue() + whole.getvalue()[len(start.getvalue()) :])
    assert np.abs(audio - AUDIO).max() < 1e-4
    assert "too short a length" in said


@pytest.mark.parametrize(
    "after", [b"LIST\xe8\x03\0\0" + b"x" * 1000, b"ID3\3\0\0\0\0\7\x68" + b"x" * 1000, bytes(3)]
)
def test_tags_after_the_samples_are_not_samples(encoded, read, after):
    audio, _, said = read(encoded("wav") + after)
    assert (len(audio), said) == (len(AUDIO), "")


def test_samples_that_spell_a_chunks_name_are_samples(read):
    soundfile.write(wav := io.BytesIO(), np.full(RATE, 0x4141, np.int16), RATE, format="WAV")
    data = wav.getvalue()
    audio, _, said = read(b"RIFF\xff\xff\xff\xff" + data[8:40] + bytes(4) + data[44:])
    assert (len(audio), "no length" in said) == (RATE, True)


def test_a_wav_that_has_outgrown_its_32_bits(encoded, tmp_path, monkeypatch):
    monkeypatch.setattr(PartFile, "find", lambda file, _, start: start and file.size)  # saves time
    with (tmp_path / "long.wav").open("wb") as file:
        file.write(encoded("wav"))
        file.truncate(file.tell() + 2**32)
    with AudioReader(tmp_path / "long.wav") as reader:
        assert reader.frames == len(AUDIO) + 2**30


@pytest.mark.parametrize("form", [*ENCODINGS, "-ar 44100 -f flv", f"{VIDEO} -c:a aac -f flv"])
def test_joined_files(encoded, read, form):
    audio, rate, _ = read(encoded(form) * 3)
    assert len(audio) / rate == pytest.approx(3 * SECONDS, abs=0.4)
    assert ends_in_the_tone(audio, rate)


@pytest.mark.parametrize("form", ["wav", "ogg", "mp3"])
def test_joined_files_of_other_rates_and_channels(encoded, read, form):
    audio, rate, said = read(
        encoded(f"-f {form}") + encoded(f"-ar 44100 -af pan=1c|c0=c0 -f {form}")
    )
    assert audio.shape == (pytest.approx(2 * SECONDS * RATE, rel=0.02), 2)
    assert ends_in_the_tone(audio, rate)
    assert "2 recordings joined" in said


@pytest.mark.parametrize("form", ["wav", "vorbis", "mp3"])
def test_a_cut_file_with_another_joined_to_it(encoded, read, form):
    data = encoded(form)
    audio, rate, said = read(data[: len(data) * 9 // 10] + data)
    assert len(audio) / rate > 1.6 * SECONDS
    assert "cut short" in said or "damaged" in said


@pytest.mark.parametrize("form", [form for form in ENCODINGS if form != "alac in caf"])
def test_a_cut_file_is_read_as_far_as_it_goes(encoded, read, form):
    data = encoded(form)
    audio, rate, said = read(data[: len(data) * 4 // 5 + 50])
    assert 0.5 < len(audio) / rate < SECONDS
    assert "cut short" in said


def test_an_m4a_that_has_lost_its_index_is_called_cut_short(encoded, read):
    with pytest.raises(RtrestError, match="it was cut short"):
        read(encoded("-f ipod")[:9000])


@pytest.mark.parametrize("form", ["flac", "vorbis", "opus", "flac in ogg", "mp3", "m4a", "mkv"])
def test_a_hole_in_the_middle_gets_a_warning(encoded, read, form):
    data = encoded(form)
    middle, size = len(data) * 3 // 5, len(data) // 10
    assert "damaged" in read(data[:middle] + bytes(size) + data[middle + size :])[2]


@pytest.mark.parametrize("after", [bytes(2000), b"TAG" + b"x" * 125, b"LYRICSBEGIN" + b"x" * 300])
def test_tags_after_an_mp3_are_no_damage(encoded, read, after):
    audio, rate, said = read(encoded("mp3") + after)
    assert (len(audio) / rate, said) == (pytest.approx(SECONDS, abs=0.05), "")


@pytest.mark.parametrize("form", ["m4a", f"{VIDEO} -f mp4", "mp3", "-ar 48000 -f webm"])
def test_the_encoders_priming_samples_are_trimmed(encoded, read, form):
    audio, rate, _ = read(encoded(form))
    noise = soxr.resample(audio[:, 0], rate, RATE)[: RATE // 2]
    assert signal.correlate(noise, AUDIO[: RATE // 2, 0]).argmax() == len(noise) - 1


def test_a_track_that_changes_its_format_on_the_way(encoded, read):
    audio, rate, _ = read(encoded("-f adts") + encoded("-ar 44100 -af pan=1c|c0=c0 -f adts"))
    assert audio.shape == (pytest.approx(2 * SECONDS * RATE, rel=0.03), 2)
    assert ends_in_the_tone(audio, rate)


@pytest.mark.parametrize("form", ENCODINGS)
def test_any_cut_gives_true_audio_or_a_clear_error(encoded, read, form):
    data = encoded(form)
    whole = read(data)[0]
    for cut in len(data) ** np.random.default_rng(len(form)).uniform([0, 0.5, 0.9], [0.5, 0.9, 1]):
        try:
            audio = read(data[: int(cut)])[0]
        except RtrestError as error:
            assert "; " in str(error)
            assert "\n" not in str(error)
        else:
            assert len(audio) <= len(whole) + 2000
            sure = max(len(audio) - 2048, 0)  # a lossy decoder's last frame lacks its overlap
            assert "mp3" in form or np.allclose(audio[:sure], whole[:sure], atol=1e-3)


@pytest.mark.parametrize("form", ["-c:a flac -f matroska", "-c:a libvorbis -f ogg", "-f mp4"])
def test_tracks(encoded, read, form):
    data = encoded(f"-f lavfi -i sine=1000:r={RATE}:d={SECONDS} -map 0 -map 1 {form}")
    *first, said = read(data)
    assert ends_in_the_tone(*first)
    assert "2 audio tracks" in said
    assert "--track" in said
    assert ends_in_the_tone(*read(data, track=2)[:2], hz=1000)
    with pytest.raises(RtrestError, match="no audio track 3; choose from 1 to 2"):
        read(data, track=3)


def test_a_first_track_that_cannot_be_decoded_hides_no_other(encoded, read):
    both = f"-f lavfi -i sine=1000:r={RATE}:d={SECONDS} -map 0 -map 1 -c:a flac -f matroska"
    data = encoded(both).replace(b"A_FLAC", b"A_NONE", 1)
    *second, said = read(data)
    assert ends_in_the_tone(*second, hz=1000)
    assert "track 2, the first that can be decoded" in said
    with pytest.raises(RtrestError, match="track 1 cannot be decoded"):
        read(data, track=1)


@pytest.mark.parametrize(
    ("form", "layout"),
    [
        *((form, "5.1") for form in ("wav", "flac", "vorbis", "opus", "m4a", "-f ac3")),
        *[("wav", "7.1"), ("wav", "quad"), ("flac", "hexagonal")],
    ],
)
def test_a_surround_tracks_centre_is_found(encoded, tmp_path, form, layout):
    mix = f"pan={layout}|FL=c1|FR=c1" + "|FC=c0" * (layout != "quad")
    (tmp_path / "a").write_bytes(encoded(f"-af {mix} {ENCODINGS.get(form, form)}"))
    with AudioReader(tmp_path / "a") as reader:
        audio = np.concatenate(list(reader.blocks(5000)))
    assert (reader.centre is None) == (layout == "quad")
    if reader.centre:
        assert ends_in_the_tone(audio[:, [reader.centre - 1]], reader.sample_rate)


def test_a_soundtrack_gives_the_room_of_its_centre(tmp_path):
    location, score = (cached_scene(rt60_s, seconds=6, sample_rate=RATE) for rt60_s in (0.8, 2))
    film = np.hstack([score.audio, location.audio[:, :1], np.zeros((len(score.audio), 3))])
    soundfile.write(path := tmp_path / "film.flac", film, RATE, "PCM_24")
    found, fronts = rtrest.analyze(path), rtrest.analyze(path, channels=[1, 2])
    assert (found.rt60_s, fronts.rt60_s) == pytest.approx((0.8, 2), rel=0.15)
    assert "its centre, channel 3" in found.warnings[0]
    for times_s, _ in (zip(*one.track, strict=True) for one in (found, fronts)):
        assert list(times_s) == sorted(times_s)
    soundfile.write(path, film * [1, 1, 0, 0, 0, 0], RATE, "PCM_24")
    assert rtrest.analyze(path).rt60_s == fronts.rt60_s  # a recorder's tracks, with a silent third


def test_a_plain_file_has_one_track(encoded, read):
    with pytest.raises(RtrestError, match="only one"):
        read(encoded("wav"), track=2)


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile other.mp3\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\nother.mp3\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_is_not_followed(encoded, read, tmp_path, text):
    (tmp_path / "other.mp3").write_bytes(encoded("mp3"))
    with pytest.raises(RtrestError, match="not readable as audio"):
        read(text.encode())


def test_a_pipe_has_a_limit(tmp_path, monkeypatch):
    (tmp_path / "piped").write_bytes(bytes(99))
    monkeypatch.setattr(scratch, "MAX_BYTES", 9)
    with (tmp_path / "piped").open() as piped, pytest.raises(RtrestError, match="in a pipe"):
        monkeypatch.setattr("sys.stdin", piped)
        rtrest.analyze("-")


@pytest.mark.parametrize("hiss", [0, 1e-4])
def test_the_sound_is_on_other_channels(claps, claps_file, tmp_path, hiss):
    idle = hiss * np.random.default_rng(0).standard_normal(claps.audio.shape)
    path = tmp_path / "four.wav"
    soundfile.write(path, np.hstack([idle, claps.audio]), claps.sample_rate, "FLOAT")
    found, chosen = rtrest.analyze(path), rtrest.analyze(path, channels=[1, 2])
    assert found.rt60_s == rtrest.analyze(claps_file).rt60_s
    assert "3,4 is analysed instead; choose with --channels" in found.warnings[0]
    assert chosen.rt60_s is None
    assert "--channels 3,4" in chosen.warnings[0]


def test_from_a_pipe_into_a_pipe(claps, tmp_path):
    flac = io.BytesIO()
    soundfile.write(flac, claps.audio, claps.sample_rate, format="FLAC")
    has_name = sys.platform != "win32"  # Windows has no name for standard output
    events = "/dev/stdout" if has_name else tmp_path / "events.csv"
    command = [*support.RTREST, "analyze", "-", "--events", events, "--jobs", "2"]
    done = subprocess.run(command, input=flac.getvalue(), capture_output=True, check=True)
    rows = list(
        csv.DictReader((done.stdout.decode() if has_name else events.read_text()).splitlines())
    )
    times_s = [float(row["rt60_s"]) for row in rows if row["outcome"] == "accepted"]
    assert np.median(times_s) == pytest.approx(0.6, rel=0.15)
    assert b"-: RT 0." in (done.stderr if has_name else done.stdout)


@pytest.mark.parametrize("form", ["wav", "flac", "vorbis", "opus", "m4a"])
def test_every_channel_has_its_name(encoded, tmp_path, form):
    mix = "pan=5.1|FL=0.1*c0|FR=0.2*c0|FC=0.4*c0|BL=0.7*c0|BR=c0"
    (tmp_path / "a").write_bytes(encoded(f"-af {mix} {ENCODINGS[form]}"))
    with AudioReader(tmp_path / "a") as reader:
        levels = np.concatenate(list(reader.blocks(5000))).std(axis=0)
    assert [reader.layout[n] for n in levels.argsort()] == ["LFE", "FL", "FR", "FC", "BL", "BR"]


@pytest.mark.parametrize("tagged", [None, 47_500])
def test_an_m4a_ends_where_its_sound_does(encoded, tmp_path, tagged):
    data = encoded(f"-movflags use_metadata_tags -metadata iTunSMPB={'x' * 44} -f mp4")
    tag = f" 00000000 00000400 00000080 {tagged:016X}" if tagged else "x" * 44
    (tmp_path / "a").write_bytes(data.replace(b"x" * 44, tag.encode()))
    with AudioReader(tmp_path / "a") as reader:
        assert sum(map(len, reader.blocks(5000))) == reader.frames == (tagged or len(AUDIO))
