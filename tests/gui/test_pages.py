"""Each page's job, done in the real window."""

import subprocess
import sys
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from PyQt6.QtCore import QMimeData, QPoint, QPointF, Qt, QTimer, QUrl
from PyQt6.QtGui import QDropEvent, QImage
from PyQt6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QHeaderView,
    QInputDialog,
    QLineEdit,
    QMessageBox,
    QRadioButton,
    QSlider,
    QTabBar,
    QWidget,
)

import rtrest as api
from rtrest.blind.capture.ring import Capture
from rtrest.blind.pipeline import Pipeline
from rtrest.devices.listing import Device
from rtrest.gui.measure_page import Entry
from rtrest.gui.play.scene_view import SceneView
from rtrest.gui.widgets import device_list, source_bar
from rtrest.live.service import FAILURES_IN_A_ROW
from rtrest.live.sinks.room_table import RoomTable
from rtrest.live.sources.source import FileSource, NoSource
from rtrest.playback.sounds import BUILT_IN
from rtrest.plots.canvas import Canvas
from rtrest.report.wording import describe_method
from rtrest.response import analyze_decay
from rtrest.reverb.room import Room
from rtrest.reverb.speakers import speaker_responses
from tests.report.reading import Page
from tests.support import PATIENCE_S, ROOT, cached_scene, cached_stop, noise_decay, t30_s

RATE = 16_000
LEFT = Qt.MouseButton.LeftButton
NOTHING = {"source": NoSource("Cannot listen."), "preset": "default"}


@pytest.fixture(scope="module")
def two_rooms(tmp_path_factory):
    path = tmp_path_factory.mktemp("walk") / "walk.wav"
    stops = [cached_stop(rt60_s, 24, RATE, sound="claps", steps=False) for rt60_s in (0.4, 1.5)]
    soundfile.write(path, np.concatenate([stop.audio for stop in stops]), RATE)
    return path


def drop(window, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    action, keys = Qt.DropAction.CopyAction, Qt.KeyboardModifier.NoModifier
    window.dropEvent(QDropEvent(QPointF(), action, data, LEFT, keys))


def export_report(window, path, **texts):
    def fill_in():
        dialog = QApplication.activeModalWidget()
        for key, text in texts.items():
            dialog.fields[key].setText(text)
        dialog.accept()

    QTimer.singleShot(0, fill_in)
    window.commands["Export report…"].trigger()
    return Page(path.read_text(encoding="utf-8"))


def cells(table, row):
    return [table.item(row, column).text() for column in range(table.columnCount())]


def test_listen_comes_first_and_offers_the_demo_until_it_has_an_answer(
    open_panel, qtbot, claps_file, monkeypatch
):
    monkeypatch.setattr(source_bar, "DemoSource", lambda: FileSource(claps_file, speed=30))
    panel = open_panel(page=None, **NOTHING)
    page = panel.window.listen
    assert (panel.window.page, page.guide.isVisible(), page.figure.text()) == (page, True, "–")
    qtbot.mouseClick(page.demo, LEFT)
    estimate = panel.finish().estimate
    assert (page.figure.text(), page.meaning.text()) == (
        f"{estimate.rt60_s:.2f} s",
        "Like a classroom",
    )
    assert "{:.2f} to {:.2f} s".format(*estimate.interval_s) in page.interval.text()
    assert page.octaves.numbers[2].toPlainText() == f"{estimate.bands[500]:.2f}"
    assert page.over_time.room_names[0].toPlainText().startswith("Room 1")
    assert not page.guide.isVisible()

    panel.window.commands["Rooms page"].trigger()
    panel.window.remember()
    again = open_panel(page=panel.state["page"], **NOTHING).window
    assert again.page is again.rooms


def test_hearing_speech_gives_way_to_claps(open_panel):
    """The status changes even while the network still reports speech, as it does for seconds."""
    panel = open_panel(preset="default", page="Listen").finish()
    capture, said = Capture(RATE, api.Settings(), ring_s=1), {"speech": [], "claps": []}
    for sound, texts in said.items():
        capture.route(2, (0, 1))
        for block in np.split(
            cached_scene(0.6, sound=sound, seconds=8, sample_rate=RATE).audio, 32
        ):
            capture.feed(block)
            heard = {"sound": "speech", "history": capture.history(400), "sample_rate": RATE}
            panel.window.listen.draw_slow(replace(panel.service.snapshot, finished=False, **heard))
            texts.append(panel.window.listen.status.text().split()[1].strip(".,"))
    assert said["speech"][8:].count("speech") >= 20
    assert said["claps"][8:].count("claps") >= 22


FIRST_START = """
import sys
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from rtrest import Settings
from pathlib import Path
from rtrest import Headset
from rtrest.gui.display import application
from rtrest.gui.window import Window
from rtrest.live.sources.source import FileSource

def until(condition, words):
    while not condition():
        assert not window.banner.isVisible(), window.banner.text.text()
        QTest.qWait(20)
    print(words, flush=True)
    input()

application()
with Headset(FileSource(Path(sys.argv[1]), speed=30)) as headset:
    window, service = Window(headset, {}), headset.service
    window.show()
    QTest.mouseClick(window.listen.play, Qt.MouseButton.LeftButton)
    until(lambda: "matched room" in window.listen.playing.text(), "one click")
    window.show_page(play := window.play)
    play.knobs["azimuth_deg"].slider.setValue(-90)
    play.output.setCurrentIndex(play.output.findData("speaker, PulseAudio"))
    play.output.activated.emit(play.output.currentIndex())
    azimuth_deg = service.player.mixer.sources[0].azimuth_deg
    until(lambda: not play.is_busy and max(play.meters.levels_db) > -40, azimuth_deg)
    buttons = play.modes["dry"], play.modes["fixed"], play.mute_all, play.play
    for button, words in zip(buttons, ("dry.", "1.20 s", "muted", "stopped")):
        button.click()
        until(lambda: words in play.status.text(), words)
    play.mute_all.click()
    window.show_page(window.tune)
    window.tune.views.setCurrentWidget(inspector := window.tune.inspector)
    until(inspector.hear.isEnabled, service.player.output)
    inspector.hear.click()
    until(lambda: True, "heard")
    window.show_page(measure := window.measure)
    measure.sweep.click()
    until(lambda: measure.entries, "swept")
    response, _ = measure.entries[0].sweep
    peak = abs(response[:, 0]).argmax()
    print((response[peak - 48 : peak + 48, 0] ** 2).sum() / (response**2).sum())
"""


def test_playing_hearing_an_event_and_a_sweep_through_an_audio_server(headset, claps_file):
    command, pipe = [sys.executable, "-c", FIRST_START, claps_file], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=headset.env) as panel:

        def go_on(times=1):
            for _ in range(times):
                print(file=panel.stdin, flush=True)
                line = panel.stdout.readline()
            return line.strip()

        try:
            assert panel.stdout.readline() == "one click\n"
            assert np.abs(headset.record(1.5)).max() > 0.01
            assert go_on() == "-90.0"
            left, right = np.abs(headset.record(2.5)).max(axis=0)
            assert right > 1.5 * left > 0.01
            assert (go_on(4), go_on()) == ("stopped", "speaker, PulseAudio")
            assert np.abs(headset.record(2, go_on)).max() == pytest.approx(0.25, rel=0.05)
            assert headset.pactl("set-default-source", "speaker.monitor")
            assert go_on() == "swept"
            # The loudspeaker is wired to the microphone, so the response is one pulse.
            assert float(panel.communicate("\n", PATIENCE_S)[0]) > 0.95
        finally:
            panel.kill()


def test_a_sweep_is_on_disk_at_once_and_follows_its_room(open_panel, config_folder):
    page = open_panel(page="Measure", **NOTHING).window.measure
    response, done = noise_decay(0.5, 1, RATE), Future()
    entries = (Entry("Room", f"Sweep {n}", sweep=(response, RATE)) for n in (1, 2))
    done.set_result(([entry.measured("octaves") for entry in entries], []))
    page._add(done)
    assert len(list(config_folder.rglob("Room/Sweep ?.wav"))) == 2
    page.remove.click()
    page.positions.item(0, 0).setText("../Hall")
    (kept,) = config_folder.rglob("*.wav")
    assert kept == page.kept.path / "___Hall/Sweep 2.wav"
    assert np.allclose(soundfile.read(kept)[0], response)


def test_a_scene_is_saved_again_but_never_over_its_sound(open_panel, answer, tmp_path):
    soundfile.write(sound := tmp_path / "a.wav", np.zeros(RATE), RATE)
    (scene := tmp_path / "scene.toml").write_text('[[source]]\nfile = "a.wav"')
    panel = open_panel(page="Play", **NOTHING)
    panel.service.player.load_scene(scene)
    answer(scene)
    panel.window.play._save()
    assert "format_version" in scene.read_text()
    answer(sound)
    with pytest.raises(api.RtrestError, match="its own name"):
        panel.window.play._save()
    panel.window.commands["Record…"].trigger()
    assert "its own name" in panel.window.banner.text.text()
    assert soundfile.info(sound).frames == RATE


def test_sources_are_added_dragged_muted_and_saved_as_a_scene(open_panel, qtbot, answer, tmp_path):
    panel = open_panel(page="Play", **NOTHING)
    page, player = panel.window.play, panel.service.player
    page.add_menu.actions()[0].trigger()
    drop(panel.window, BUILT_IN["bell"])
    panel.until(lambda: page.sources.count() == 2 and not page.is_busy)
    qtbot.mousePress(page.scene, LEFT, pos=page.scene.point_of(1).toPoint())
    qtbot.mouseMove(page.scene, page.scene.point_at(-120, 4).toPoint())
    qtbot.mouseRelease(page.scene, LEFT)
    qtbot.keyClick(page.scene, Qt.Key.Key_Left)
    page.mute.click()
    page.own_wet.click()
    page.wet.box.setValue(-9)
    page.volume.slider.setValue(-6)
    bell = player.mixer.sources[1]
    assert (bell.azimuth_deg, bell.distance_m, bell.muted) == pytest.approx(
        (-115, 4, True), rel=0.02
    )
    assert (player.mixer.wet_db, player.mixer.volume_db) == (-9, -6)
    assert not player.mixer.sources[0].muted
    player.mixer.turn_head(40)
    panel.until(lambda: page.scene.head.yaw_deg == 40)

    answer(tmp_path / "scene.toml")
    page.save_scene.click()
    page.remove.click()
    panel.until(lambda: page.sources.count() == 1)
    page.open_scene.click()
    panel.until(lambda: page.sources.count() == 2 and not page.is_busy)
    assert player.mixer.sources[1][:3] == pytest.approx(bell[:3], abs=0.01)
    assert player.mixer.sources[1].muted


def test_a_source_gets_loudspeakers_or_one_channel_and_turns_with_the_head(open_panel, tmp_path):
    soundfile.write(film := tmp_path / "film.wav", np.zeros((RATE, 6)), RATE, format="WAVEX")
    panel = open_panel(page="Play", **NOTHING)
    page, player = panel.window.play, panel.service.player
    drop(panel.window, film)
    panel.until(lambda: page.sources.count() and not page.is_busy)
    for box in (page.speakers, page.dry, page.head_fixed, page.modes["bypass"]):
        box.click()
    player.mixer.turn_head(40)
    panel.until(lambda: page.scene.head.yaw_deg == 40 and page.scene.speaker_points(0))
    assert page.scene.speaker_points(0) == [
        page.scene.point_at(x, 2) for x in (70, 10, 40, 150, -70)
    ]
    page.channel.setValue(3)
    panel.until(lambda: page.sources.item(0).text() == "1  channel 3 of film.wav")
    assert (player.mixer.sources[0].dry, player.renderer.is_bypassed) == (True, True)


def test_the_list_of_events_reaches_back_with_their_audio(open_panel, two_rooms):
    panel = open_panel(two_rooms, preset="default").finish()
    inspector = panel.window.tune.inspector
    panel.window.tune.views.setCurrentWidget(inspector)
    panel.until(inspector.events.count)
    inspector.events.setCurrentRow(inspector.events.count() - 1)
    assert float(inspector.events.currentItem().text().split()[0]) < 3
    assert inspector.hear.isEnabled()


def test_rooms_are_named_edited_and_taken_away(open_panel, answer, tmp_path, monkeypatch):
    panel = open_panel(preset="default", page="Rooms").finish()
    window, figure = panel.window, f"{panel.estimate.rt60_s:.2f}"
    table, run = window.rooms.table, lambda name: window.commands[name].trigger()
    table.item(0, 0).setText("Hall & stairs")
    table.item(0, 1).setText("large")
    assert "number of m³" in window.banner.text.text()
    table.item(0, 1).setText("3000")
    window.rooms.requirement.setCurrentText("DIN 18041, A3: teaching")
    window.rooms.requirement.edited.emit()
    assert cells(table, 0)[:4] == ["Hall & stairs", "3000", "", "not met"]
    for entry, name in (("Export CSV…", "a.csv"), ("Export JSON…", "a.json")):
        answer(tmp_path / name)
        run(entry)
        assert all(
            text in (tmp_path / name).read_text("utf-8") for text in ("Hall & stairs", "not met")
        )
    report = export_report(window, answer(tmp_path / "a.html"), title="School", author="A. B.")
    assert {"School", "A. B."} <= set(report.texts)
    assert report.row("Hall & stairs")[2::4] == [figure, "not met"]
    run("Copy the result")
    assert f"preset default: RT {figure} s" in QApplication.clipboard().text()
    answer(tmp_path / "response.wav")
    run("Save the room's response…")
    assert soundfile.read(tmp_path / "response.wav")[0] == pytest.approx(api.match(panel.estimate))
    assert [name.split()[0] for name in answer.suggested] == ["Rooms", "Rooms", "Report", "Matched"]

    answer(tmp_path / "speakers.wav")
    run("Save loudspeakers as HeSuVi…")
    front_left = speaker_responses(Room.of(panel.estimate))[0]
    assert soundfile.read(tmp_path / "speakers.wav")[0][:, :2] == pytest.approx(
        front_left, abs=1e-6
    )

    def names():
        window.draw_slow()
        return [table.item(row, 0).text() for row in range(table.rowCount())]

    monkeypatch.setattr(QInputDialog, "getDouble", lambda *_: (5, True))
    table.selectRow(0)
    run("Split…")
    assert (names(), cells(table, 0)[5]) == (["Hall & stairs", "Room 2"], "0:05")
    table.selectAll()
    run("Join")
    run("Mark this room")
    assert names() == ["Hall & stairs", "Room 2"]
    table.selectRow(0)
    run("Remove selected rooms")
    assert names() == ["Room 2"]
    run("Undo")
    assert names() == ["Hall & stairs", "Room 2"]


def test_a_file_gets_a_timeline_and_a_stretch_its_own_answer(
    open_panel, two_rooms, answer, tmp_path
):
    panel = open_panel(page="Listen", **NOTHING)
    window, page = panel.window, panel.window.file
    drop(window, two_rooms)
    panel.until(lambda: page.stretch)
    assert window.page is page
    assert [visit.rt60_s for visit in page.rooms] == pytest.approx([0.4, 1.5], rel=0.1)
    assert page.stretch.rt60_s == pytest.approx(0.4, rel=0.1)
    page.waveform.region.setRegion((30, 45))
    panel.until(lambda: page.stretch)
    audio, _ = soundfile.read(two_rooms)
    soundfile.write(tmp_path / "part.wav", audio[30 * RATE : 45 * RATE], RATE)
    assert page.figure.text() == f"{api.analyze(tmp_path / 'part.wav').rt60_s:.2f} s"
    answer(tmp_path / "response.wav")
    page.save.click()
    assert t30_s(*soundfile.read(tmp_path / "response.wav")).mean() == pytest.approx(1.5, rel=0.12)
    method = describe_method(panel.service.settings)
    window.commands["thesis"].trigger()
    panel.settle()
    page.keep.click()
    rows = [(visit.name, visit.method) for visit in window.room_table.visits]
    assert rows == [("walk, from 0:30", method)]
    assert method != describe_method(panel.service.settings)
    answer(two_rooms)
    page.save.click()
    assert "named twice" in window.banner.text.text()
    drop(window, ROOT / "pyproject.toml")
    panel.until(lambda: "not readable" in window.banner.text.text())
    assert page.name.text() == "walk.wav"


def test_a_folder_of_responses_is_measured_and_reported(open_panel, answer, tmp_path):
    (folder := tmp_path / "Hall").mkdir()
    responses = [noise_decay(rt60_s, 1, RATE, seed=n) for n, rt60_s in enumerate((0.7, 0.9))]
    for number, response in enumerate(responses):
        soundfile.write(folder / f"{number}.wav", response, RATE, "FLOAT")
    (folder / "9.wav").write_bytes(b"")
    panel = open_panel(page="Listen", **NOTHING)
    window, page = panel.window, panel.window.measure
    drop(window, folder)
    panel.until(lambda: page.entries)
    assert "9.wav: not readable" in window.banner.text.text()
    page.positions.setCurrentCell(1, 0)
    row = analyze_decay(responses[1], RATE).table[3]
    figures = [f"{value:.2f}" for value in (row.rt60_s, row.edt_s, row.t20_s, row.t30_s)]
    assert cells(page.figures, 3)[:6] == ["1", "500 Hz", *figures]
    panel.until(lambda: sum(plot.isVisible() for plot in page.findChildren(Canvas)) == 2)
    page.positions.item(0, 1).setText("250")
    report = export_report(window, answer(tmp_path / "a.html"))
    assert report.row("Hall")[:2] == ["Measured, 2 positions", "250"]
    assert float(report.row("Hall")[2]) == pytest.approx(0.8, rel=0.05)
    page.positions.item(0, 0).setText("Foyer")
    page.bands.setCurrentText("Third-octaves")
    page.bands.activated.emit(1)
    panel.until(lambda: page.figures.rowCount() == 2 * 25)
    assert [room.name for room in page.rooms()] == ["Foyer", "Hall"]


def test_an_unsure_row_leads_to_a_measurement_that_settles_it(open_panel, answer, tmp_path):
    panel = open_panel(preset="default", page="Rooms").finish()
    window, rooms, page = panel.window, panel.window.rooms, panel.window.measure
    for column, text in enumerate(("Class", "200", "24 primary")):
        rooms.table.item(0, column).setText(text)
    panel.state["requirement"] = f"{0.9 * panel.estimate.rt60_s:.2f}"  # the pupils take off 10%
    rooms.refresh()
    assert cells(rooms.table, 0)[2:4] == ["24:primary", "unsure"]
    assert "a few claps or a balloon at two or three places" in rooms.advice.text()
    for room, rt60_s in (("101", 0.4), ("102", 0.9)):
        (tmp_path / room / "takes").mkdir(parents=True)
        for seed in (1, 2):
            response = noise_decay(rt60_s, 1, RATE, seed=seed)
            soundfile.write(tmp_path / room / f"takes/{seed}.wav", response, RATE, "FLOAT")
    rooms.measure.click()
    assert window.page is page
    for count, path in ((1, "101/takes/1.wav"), (2, "101/takes/2.wav"), (4, "102/takes")):
        page.open([tmp_path / path])
        panel.until(lambda count=count: len(page.entries) == count)
    assert [entry.room for entry in page.entries] == ["Class", "Class", "102/takes", "102/takes"]
    page.positions.setCurrentCell(0, 0)
    assert page.verdict.text() == "Class: met, with 24 primary pupils added."


def test_a_row_keeps_its_settings_when_the_panels_change(open_panel, answer, tmp_path):
    panel = open_panel(preset="thesis", page="Rooms").finish()
    panel.window.room_table.mark()
    panel.window.commands["default"].trigger()
    panel.settle()
    report = export_report(panel.window, answer(tmp_path / "a.html"))
    assert "Estimated by preset thesis" in report.words


def test_export_plots_saves_the_plots_alone(open_panel, answer, tmp_path):
    panel = open_panel(preset="default", page="Listen").finish()
    answer(tmp_path / "a.png")
    panel.window.commands["Export plots…"].trigger()
    picture = QImage(str(tmp_path / "a.png"))
    assert f"preset default: RT {panel.estimate.rt60_s:.2f} s" in picture.text("Description")
    assert picture.width() == panel.window.listen.octaves.width()
    panel.window.show_page(panel.window.rooms)
    panel.window.commands["Export plots…"].trigger()
    assert "no plots" in panel.window.banner.text.text()


def test_a_table_that_cannot_be_saved_shows_until_it_can(open_panel, tmp_path, qtbot):
    (blocker := tmp_path / "folder").write_text("a file where the folder should be")
    room_table = RoomTable(blocker / "rooms.json")
    panel = open_panel(room_table=room_table, page="Listen").finish()
    banner = panel.window.banner
    panel.until(lambda: "rooms are not saved" in banner.text.text())
    banner.findChild(QAbstractButton).click()
    assert banner.isVisible()
    blocker.unlink()
    room_table.save()
    panel.until(lambda: not banner.isVisible())
    assert "Room 1" in (blocker / "rooms.json").read_text()


def test_an_analysis_that_keeps_failing_shows_as_a_fault(open_panel, monkeypatch):
    panel = open_panel(preset="default", page="Listen").finish()
    window = panel.window
    assert panel.estimate.rt60_s
    monkeypatch.setattr(Pipeline, "finish", lambda _: 1 / 0)
    for _ in range(FAILURES_IN_A_ROW):
        panel.service.pause(False).result()  # each command makes the worker take a step
    panel.until(lambda: window.listen.card.alarm_colour)
    assert (window.listen.figure.text(), window.listen.status.text()[0]) == ("–", "⚠")
    window.show_page(window.rooms)
    assert (window.banner.isVisible(), window.banner.text.text()) == (
        True,
        panel.service.snapshot.fault,
    )


CONTROLS = (
    QAbstractButton,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
    QSlider,
    QAbstractItemView,
    SceneView,
)


def controls_of(window):
    """Return the widgets that a user sees as one control each, without their inner parts."""
    return [
        widget
        for widget in window.findChildren(QWidget)
        if isinstance(widget, CONTROLS)
        and widget.isVisible()
        and not isinstance(widget, QHeaderView)
        and not isinstance(widget.parent(), (*CONTROLS, QTabBar))
    ]


def test_every_page_fits_is_named_can_be_tabbed_and_is_moved_by_no_warning(
    open_panel, two_rooms, tmp_path
):
    panel = open_panel(preset="default", page="Listen", show_thesis=True).finish()
    window = panel.window
    soundfile.write(tmp_path / "a.wav", noise_decay(0.3, 0.4, RATE), RATE)
    window.file.open(panel.service.source.path)
    window.measure.open([tmp_path / "a.wav"])
    window.play.open([BUILT_IN["bell"]])
    panel.until(lambda: window.file.stretch and window.measure.entries and not window.play.is_busy)
    views = [(page, 0, 0) for page in window._pages] + [(window.tune, 1, 1), (window.tune, 0, 2)]
    for page, view, side in views:
        window.show_page(page)
        window.tune.views.setCurrentIndex(view)
        window.tune.side.setCurrentIndex(side)
        window.banner.hide()
        QApplication.processEvents()
        controls = controls_of(window)
        places = [control.mapTo(window, QPoint()) for control in controls]
        window.banner.tell("A long warning. " * 40)
        QApplication.processEvents()
        assert [control.mapTo(window, QPoint()) for control in controls] == places, page.title
        assert len(controls) > 6
        for control in controls:
            name = control.accessibleName() or (
                isinstance(control, QAbstractButton) and control.text()
            )
            assert name and name.strip("↺"), (page.title, control)
            assert control.focusPolicy().value & Qt.FocusPolicy.TabFocus.value or isinstance(
                control, QRadioButton
            ), name
    size = window.minimumSizeHint()
    assert size.width() <= 1280
    assert size.height() <= 680


def test_the_theme_reaches_every_page_and_help_opens(open_panel):
    window = open_panel(**NOTHING).window
    for theme, is_dark in (("Dark", True), ("Light", False)):
        window.commands[theme].trigger()
        QApplication.processEvents()
        assert {page.palette().base().color().lightness() < 99 for page in window._pages} == {
            is_dark
        }
    window.commands["System"].trigger()
    for entry, words in (
        ("Getting started", "Measure"),
        ("Keys", "New room"),
        ("About rtrest", api.__version__),
    ):
        window.commands[entry].trigger()
        assert words in window.findChildren(QMessageBox)[-1].text()


def test_a_device_is_listed_once(open_panel, monkeypatch):
    apis = "MME", "Windows DirectSound", "Windows WASAPI"
    devices = [Device(n, "Headset", name, 2, 2, RATE, False, False) for n, name in enumerate(apis)]
    monkeypatch.setattr(device_list, "list_devices", lambda: devices)
    source = NoSource("Silent.")
    source.name = devices[-1].full_name
    panel = open_panel(source=source)
    panel.until(lambda: panel.window.play.output.count() > 1)
    for box in (panel.window.source_bar.choice, panel.window.play.output):
        texts = map(box.itemText, range(box.count()))
        assert [text for text in texts if "Headset" in text] == ["Headset, Windows WASAPI"]
