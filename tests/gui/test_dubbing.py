"""An editor's job on the File page, from the take to the saved lines."""

import numpy as np
import pytest
import soundfile

import rtrest
from rtrest.gui.widgets import dialogs
from rtrest.playback.sounds import clip_of
from tests.dubbing.location import RATE, level_db, on_location, speech, written
from tests.gui.test_pages import NOTHING, drop


@pytest.fixture
def panel(open_panel, tmp_path):
    """A take with its stretch from 2 to 9 s, and a folder of two lines."""
    panel = open_panel(page="Listen", **NOTHING)
    page = panel.page = panel.window.file
    drop(panel.window, written(tmp_path / "Scene 3.wav", on_location(speech(10))))
    panel.until(lambda: page.stretch)
    page.choose(2, 9)
    for seed in (1, 2):
        written(tmp_path / f"lines/{seed}.wav", speech(3, seed))
    drop(panel.window, tmp_path / "lines")
    panel.until(lambda: page.stretch and not page.lines.is_fitting)
    panel.window.draw_slow()
    return panel


def test_the_three_versions_are_seen_and_heard_at_their_own_levels(panel, tmp_path, monkeypatch):
    page, played = panel.page, []
    monkeypatch.setattr(
        panel.headset.player,
        "play_clip",
        lambda *clip: played.append(clip_of(*clip).samples),
    )
    take_db, dry_db, fitted_db = (curve.yData[5:21] for curve in page.spectra.curves.values())
    assert page.spectra.isVisible()
    assert np.abs(fitted_db - take_db).mean() < 3 < np.abs(dry_db - take_db).mean()
    for count, button in enumerate(page.hearing.buttons.values(), 1):
        button.click()
        panel.until(lambda count=count: len(played) == count)
    take = rtrest.Take(tmp_path / "Scene 3.wav", start_s=2, end_s=9)
    (fitted,) = rtrest.dub(take, tmp_path / "lines/1.wav", tmp_path / "out")
    files = (
        on_location(speech(10))[2 * RATE : 9 * RATE],
        speech(3, 1),
        soundfile.read(fitted.out)[0],
    )
    gains_db = [
        level_db(heard) - level_db(file) for heard, file in zip(played, files, strict=False)
    ]
    assert np.ptp(gains_db) < 0.1
    assert played[3][-RATE:] == pytest.approx(played[2][-RATE:])
    page.hearing.volume.box.setValue(-20)
    page.hearing.mute.click()
    assert (panel.headset.mixer.volume_db, panel.headset.mixer.muted) == (-20, True)


def test_all_lines_are_saved_with_the_amounts_and_replace_nothing_unasked(
    panel, tmp_path, monkeypatch
):
    lines, banner, questions = panel.page.lines, panel.window.banner.text, []

    def save_in(folder):
        monkeypatch.setattr(dialogs, "ask_for_a_folder", lambda *_: folder)
        lines.save.click()
        panel.until(lambda: lines.share is None)

    monkeypatch.setattr(dialogs, "confirm", lambda _, question: questions.append(question))
    (tmp_path / "broken.wav").write_text("not audio")
    drop(panel.window, tmp_path / "broken.wav")
    panel.until(lambda: "not readable" in lines.words.text())
    lines.amounts["room_tone"].slider.setValue(0)
    lines.amounts["tone"].box.setValue(50)
    save_in(out := tmp_path / "out")
    assert "2 of 3 lines are saved" in banner.text()
    assert "broken.wav: not readable" in banner.text()
    take = rtrest.Take(tmp_path / "Scene 3.wav", start_s=2, end_s=9)
    for one in rtrest.dub(take, tmp_path / "lines", tmp_path / "same", room_tone=0, tone=0.5):
        assert np.array_equal(soundfile.read(out / one.out.name)[0], soundfile.read(one.out)[0])
    lines.remove.click()
    (out / "1.wav").write_text("the editor's own")
    save_in(out)
    save_in(tmp_path / "lines")
    assert len(questions) == 1
    assert (out / "1.wav").read_text() == "the editor's own"
    assert "0 of 2 lines are saved" in banner.text()


def test_a_mono_response_room_tone_and_the_take_are_named_after_it(
    panel, tmp_path, answer, monkeypatch
):
    page = panel.page
    monkeypatch.setattr(dialogs, "ask_for_seconds", lambda *_: 2)
    page.mono.click()
    names = ["Scene 3 response.wav", "Scene 3 room tone.wav", "Scene 3.json"]
    buttons = page.save, page.lines.save_fill, page.lines.save_take
    for name, button in zip(names, buttons, strict=True):
        path = answer(tmp_path / name)
        button.click()
        panel.until(path.exists)
    assert answer.suggested == names
    assert soundfile.info(tmp_path / names[0]).channels == 1
    assert level_db(soundfile.read(tmp_path / names[1])[0]) == pytest.approx(-66, abs=1.5)

    before_db = page.spectra.curves["Fitted"].yData
    drop(panel.window, tmp_path / names[2])
    panel.until(lambda: not page.lines.is_fitting)
    assert page.name.text() == names[2]
    assert page.spectra.curves["Fitted"].yData == pytest.approx(before_db, abs=0.01)
    on_waveform = page.waveform.mapTo(panel.window, page.waveform.rect().center())
    panel.window.open_dropped([tmp_path / "Scene 3.wav"], on_waveform)
    panel.until(lambda: page.stretch)
    assert (page.name.text(), len(page.lines.lines)) == ("Scene 3.wav", 2)
