"""What `dub` writes, what it never writes, and the saved take."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import rtrest as api
from tests.broadcast import IXML, TIME_REFERENCE, chunk, time_reference, write_broadcast_wav
from tests.dubbing.location import RATE, band_db, level_db, speech, written
from tests.support import json_lines, rtrest

LINE = speech(3, seed=1)
OFF = {"tone": 0, "reverberation": 0, "level": 0, "room_tone": 0}
VERSION_1 = Path(__file__).with_name("take_version_1.json")


def test_a_result_keeps_its_name_rate_and_depth(take, tmp_path):
    forms = {
        "a.wav": (44_100, "PCM_16"),
        "b 1.WAV": (RATE, "FLOAT"),
        "c.flac": (48_000, "PCM_24"),
        "d.aif": (RATE, "PCM_16"),
    }
    (lines := tmp_path / "lines").mkdir()
    for name, form in forms.items():
        soundfile.write(lines / name, LINE, *form, format="AIFF" if "aif" in name else None)
    soundfile.write(lines / "e.ogg", LINE, RATE)
    (lines / "a.wav.reapeaks").write_bytes(bytes(99))
    *kept, lossy = api.dub(take, lines, tmp_path / "new/folder", **OFF)
    for result, (name, form) in zip(kept, forms.items(), strict=True):
        assert result.out == tmp_path / "new/folder" / name
        assert (soundfile.info(result.out).samplerate, soundfile.info(result.out).subtype) == form
        assert np.array_equal(soundfile.read(result.out)[0], soundfile.read(result.line)[0])
    assert lossy.out.name == "e.wav"
    assert "WAV" in lossy.warnings[0]


def test_a_line_on_one_of_two_channels_or_on_both_gives_the_same(take, tmp_path):
    shapes = {"mono": LINE, "right": np.c_[0 * LINE, LINE], "opposed": np.c_[LINE, -LINE]}
    lines = [written(tmp_path / f"{name}.wav", audio) for name, audio in shapes.items()]
    for result in api.dub(take, lines, tmp_path / "out", **OFF):
        assert soundfile.read(result.out)[0] == pytest.approx(LINE, abs=1e-6)


def test_an_offset_or_a_corrupt_sample_changes_nothing(take, tmp_path):
    def damaged(audio):
        return np.where(np.arange(len(audio)) == 99, 1e30, audio + 0.1)

    bad_take = written(tmp_path / "take.wav", damaged(soundfile.read(take.files[0])[0]))
    (good,) = api.dub(take, written(tmp_path / "good.wav", LINE), tmp_path / "out")
    (bad,) = api.dub(bad_take, written(tmp_path / "bad.wav", damaged(LINE)), tmp_path / "out")
    good_db, bad_db = (level_db(soundfile.read(one.out)[0][: len(LINE)]) for one in (good, bad))
    assert bad_db == pytest.approx(good_db, abs=0.5)


def test_a_result_that_would_clip_is_turned_down(take, tmp_path):
    line = written(tmp_path / "line.wav", LINE / 1000, subtype="PCM_24")
    (result,) = api.dub(take, line, tmp_path / "out", level=2)
    assert "turned down" in result.warnings[-1]
    assert np.sum(np.abs(soundfile.read(result.out)[0]) > 0.98) < 5


def test_no_input_and_no_earlier_result_is_replaced(take, tmp_path):
    one, other = (written(tmp_path / f"{day}/line.wav", LINE) for day in ("monday", "tuesday"))
    namesake = written(tmp_path / "monday/take.wav", LINE)
    before = {path: path.read_bytes() for path in (one, other, take.files[0])}
    for lines, out in (([one, other], other.parent), ([namesake], take.files[0].parent)):
        assert all(result.error for result in api.dub(take, lines, out, overwrite=True))
    with pytest.raises(api.RtrestError):
        take.write_room_tone(take.files[0], 1, overwrite=True)
    assert before == {path: path.read_bytes() for path in before}
    first, second = api.dub(take, [one, other], tmp_path / "out", overwrite=True)
    assert f"{first.out} is the result of {one}" in second.error
    assert "exists already" in api.dub(take, one, tmp_path / "out")[0].error


def test_memory_does_not_grow_with_the_number_of_lines(take, tmp_path):
    lines, held = [written(tmp_path / f"{n}.wav", LINE) for n in range(8)], []
    tracemalloc.start()
    try:
        api.dub(
            take,
            lines,
            tmp_path / "out",
            on_progress=lambda _: held.append(tracemalloc.get_traced_memory()[0]),
        )
    finally:
        tracemalloc.stop()
    assert held[-1] - held[1] < LINE.nbytes / 2


def test_the_command_goes_on_after_a_bad_line_and_its_saved_take_gives_the_same(take, tmp_path):
    (tmp_path / "broken.wav").write_text("not audio")
    written(tmp_path / "silent.wav", 0 * LINE)
    write_broadcast_wav(tmp_path / "line.wav", LINE, RATE)
    lines = "broken.wav", "missing.wav", "silent.wav", "line.wav"
    options = "--out", "out", "--save", "take.json", "--fill", 2.5, "--json", "--tone", 0.5
    done = rtrest("dub", take.files[0], *lines, *options, cwd=tmp_path)
    assert done.returncode == 1
    *bad, good, fill = json_lines(done.stdout)
    for result, cause in zip(bad, ("not readable", "no such file", "only silence"), strict=True):
        assert cause in result["error"]
        assert result["error"] in done.stderr
    assert time_reference(out := tmp_path / good["out"]) == TIME_REFERENCE
    assert chunk(b"iXML", IXML) in out.read_bytes()
    room_tone = soundfile.read(tmp_path / fill["out"])[0]
    assert (len(room_tone), level_db(room_tone)) == pytest.approx((2.5 * RATE, -66), abs=1)
    (again,) = api.dub(tmp_path / "take.json", tmp_path / "line.wav", tmp_path / "again", tone=0.5)
    assert soundfile.read(again.out)[0] == pytest.approx(soundfile.read(out)[0], abs=1e-5)


def test_a_take_that_was_saved_as_version_1_still_opens(tmp_path):
    take = api.Take(VERSION_1)
    assert take.rt60_s == pytest.approx(0.6, rel=0.25)
    (result,) = api.dub(take, written(tmp_path / "line.wav", LINE), tmp_path / "out")
    assert band_db(soundfile.read(result.out)[0][:RATE], 90, 110) == pytest.approx(-60, abs=1)
    take.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(VERSION_1.read_text())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version":1', '"format_version":2', "upgrade rtrest"),
        ("rtrest take", "other", "no saved take"),
        ('"warnings"', "", "not JSON"),
        ('"hum_hz":[', '"hum_hz":[77,', "do not fit"),
        ('"noise_db":[', '"noise_db":[NaN,', "noise_db"),
    ],
)
def test_a_damaged_or_newer_file_names_its_fault(tmp_path, old, new, cause):
    (path := tmp_path / "take.json").write_text(VERSION_1.read_text().replace(old, new, 1))
    with pytest.raises(api.RtrestError, match=cause):
        api.Take(path)


@given(st.data(), st.sampled_from([None, [], [[]], {}, "text", -1, 1e300, True]))
def test_any_wrong_value_in_a_saved_take_is_an_error_or_harmless(tmp_path_factory, data, value):
    parent = fields = json.loads(VERSION_1.read_text())
    while True:
        keys = list(parent) if isinstance(parent, dict) else range(len(parent))
        key = data.draw(st.sampled_from(keys))
        if not (parent[key] and isinstance(parent[key], dict | list) and data.draw(st.booleans())):
            break
        parent = parent[key]
    parent[key] = value
    folder = tmp_path_factory.mktemp("damaged")
    (folder / "take.json").write_text(json.dumps(fields))
    try:
        (result,) = api.dub(folder / "take.json", written(folder / "a.wav", LINE), folder / "out")
    except api.RtrestError as error:
        assert "take.json: " in str(error)
    else:
        assert np.isfinite(soundfile.read(result.out)[0]).all()
