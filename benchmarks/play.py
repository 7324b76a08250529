"""Trials of playing, each through PulseAudio or a simulated loop. `mixer.py` has the CPU time."""

import argparse
import contextlib
import itertools
import math
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from signal import SIGKILL
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent))  # for the tests' virtual headset

import numpy as np
import soundfile
from pythonosc.udp_client import SimpleUDPClient
from scipy import fft, signal

import rtrest
from rtrest.dsp.filters import OCTAVES_HZ
from rtrest.simulate import scene
from rtrest.simulate.room import RoomModel, exact_response
from rtrest.simulate.truth import measure_octaves_s
from tests.loops import howl_in_a_room, speech_is_muted, time_over_s
from tests.rig import Headset, PipeWire, free_port
from tests.support import RTREST, json_lines, start_rtrest, t30_s, wait_until

RATE = 48_000
NOISE = np.random.default_rng(0).standard_normal((RATE, 2), np.float32) / 10
# A bright small room and a dull hall, by octave.
TWO_ROOMS_S = (0.45, 0.45, 0.5, 0.5, 0.55, 0.55, 0.45), (2.2, 2.0, 1.7, 1.5, 1.2, 0.9, 0.6)
# A thread of the highest priority on each core, which only a stall of the whole machine delays.
COUNT_STALLS = """
import os, sys, threading, time
def watch(core):
    os.sched_setaffinity(0, [core])
    os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(6))
    start_s = last_s = time.monotonic()
    while last_s < start_s + float(sys.argv[1]):
        time.sleep(0.005)
        if (late_s := -last_s + (last_s := time.monotonic())) > 0.025:
            print(f"{1000 * late_s:.0f} ms at {last_s - start_s:.1f} s;", end=" ")
for core in os.sched_getaffinity(0):
    threading.Thread(target=watch, args=[core]).start()
"""


@contextmanager
def playing(headset: Headset, *options: object) -> Iterator[SimpleNamespace]:
    """Run one `rtrest listen`. Yields its `pid`, and its `lines` of JSON, which come at the end."""
    command = [*RTREST, "listen", "--device=pulse", "--json", *map(str, options)]
    path, lines = Path(headset.folder, "lines.json"), []
    with path.open("w") as file:
        process = subprocess.Popen(command, stdout=file, env=headset.env)
    try:
        wait_until(lambda: path.stat().st_size)
        yield SimpleNamespace(pid=process.pid, lines=lines)
    finally:
        process.terminate()
        process.wait()
    lines += json_lines(path.read_text())


def give_priority(headset: Headset) -> None:
    """On a desktop, the server has real-time priority too."""
    servers = headset.servers if isinstance(headset, PipeWire) else [headset.server]
    with contextlib.suppress(PermissionError):
        for server in servers:
            for thread in Path(f"/proc/{server.pid}/task").iterdir():
                os.sched_setscheduler(int(thread.name), os.SCHED_RR, os.sched_param(5))


@contextmanager
def counting_stalls(seconds: float) -> Iterator[None]:
    command = [sys.executable, "-c", COUNT_STALLS, str(seconds)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as clock:
        yield
        print(f"The machine itself stalled for: {clock.stdout.read().strip()}")


def print_losses(tones: np.ndarray, last: dict) -> None:
    """Print what rtrest's last line admits, and the breaks in low tones, which show as treble."""
    treble = signal.sosfilt(signal.butter(8, 3000, "highpass", fs=RATE, output="sos"), tones)[RATE:]
    loud = np.flatnonzero(np.abs(treble) > 1e-3)
    breaks_s = 1 + loud[np.diff(loud, prepend=-RATE) > RATE / 10] / RATE
    print(
        f"{last['time_s']:.0f} s: {last['overflows']} overflows, "
        f"{last['playback']['underflows']} underflows, "
        f"{len(breaks_s)} breaks in the tones, at {breaks_s.round(1).tolist()} s"
    )


def cpu_times_s(process_id: int) -> dict[int, float]:
    """Return the CPU time of each of a process's threads."""
    threads = Path(f"/proc/{process_id}/task").iterdir()
    return {int(one.name): int((one / "schedstat").read_text().split()[0]) / 1e9 for one in threads}


def film(seconds: float, pipewire: bool, latency: float) -> None:
    """Another program plays loud 5.1 tones through --play-system, while speech comes in."""
    with (PipeWire if pipewire else Headset)() as headset:
        give_priority(headset)
        tones, room = Path(headset.folder, "film.raw"), Path(headset.folder, "room.wav")
        second = np.sin(2 * np.pi * np.outer(np.arange(RATE) / RATE, (220, 277, 330, 55, 165, 415)))
        with soundfile.SoundFile(tones, "w", RATE, 6, "PCM_16") as file:
            for _ in range(round(seconds) + 20):
                file.write(0.2 * second)
        here = scene(0.6, sound="speech", seconds=30).audio
        soundfile.write(room, np.resize(here, (round(seconds + 20) * RATE, 2)), RATE)
        channels = "front-left,front-right,front-center,lfe,side-left,side-right"
        flags = f"--raw --rate={RATE} --channels=6 --channel-map={channels} --latency-msec=2000"
        with playing(headset, "--play-system", f"--latency={latency}") as run:
            headset.start_playing(room, "-d", "mic", "--latency-msec=2000")
            headset.start_playing(tones, *flags.split())
            wait_until(lambda: headset.record(1).any())
            before_s = cpu_times_s(run.pid)
            with counting_stalls(seconds):
                heard = headset.record(seconds, lambda: time.sleep(seconds))[:, 0]
            shares = {
                n: (s - before_s.get(n, 0)) / seconds for n, s in cpu_times_s(run.pid).items()
            }
            audio = [x for n, x in shares.items() if os.sched_getparam(n).sched_priority]
            os.kill(run.pid, SIGKILL)
            wait_until(lambda: headset.ask("pactl", "get-default-sink").strip() == "speaker")
            wait_until(lambda: headset.record(0.2).any())
    last = run.lines[-1]
    print(f"{headset.kind}: {last['playback']['message']} Reference: {last['reference']}")
    print_losses(heard, last)
    levels_db = 20 * np.log10(heard[: len(heard) // RATE * RATE].reshape(-1, RATE).std(axis=1))
    print(f"Each second has {levels_db.min():.1f} to {levels_db.max():.1f} dBFS RMS")
    print(
        f"Of a core: {100 * max(audio, default=np.nan):.1f}% for the rendering, "
        f"{100 * sum(audio):.1f}% for all audio threads, {100 * sum(shares.values()):.1f}% in all"
    )
    print(f"Latency {last['playback']['latency_s']} s. After a kill -9, the film plays on.")


def busy(seconds: float, sources: int, latency: float) -> None:
    """Tones circle a tracked head while claps come in. Every lost block shows in what goes out."""
    with Headset() as headset:
        give_priority(headset)
        tone, room = Path(headset.folder, "tone.wav"), Path(headset.folder, "room.wav")
        soundfile.write(tone, np.sin(2 * np.pi * 300 * np.arange(RATE) / RATE) / 50, RATE, "FLOAT")
        here = scene(0.8, sound="mixed", seconds=30).audio
        soundfile.write(room, np.resize(here, (round(seconds * RATE), 2)), RATE)
        port, sizes_mb = free_port(), []
        options = (
            *["--play", tone] * sources,
            "--loop",
            f"--latency={latency}",
            "--control",
            port,
            f"--tracker=adm:{port}",
        )

        def move() -> None:
            headset.start_playing(room, "-d", "mic", "--latency-msec=500")
            sender, start_s = SimpleUDPClient("127.0.0.1", port), time.monotonic()
            for step in range(round(250 * seconds)):
                time.sleep(max(start_s + step / 250 - time.monotonic(), 0))
                sender.send_message("/adm/lis/ypr", [60 * math.sin(step / 250), 0.0, 0.0])
                for n in range(step % 5, sources, 5):
                    azimuth_deg = math.remainder(step / 5 + 20 * n, 360)
                    sender.send_message(f"/adm/obj/{n + 1}/aed", [azimuth_deg, 0.0, 1.0])
                if step % 2500 == 0:
                    pages = Path(f"/proc/{run.pid}/statm").read_text().split()[1]
                    sizes_mb.append(int(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6)

        with playing(headset, *options) as run, counting_stalls(seconds):
            heard = headset.record(seconds, move)[RATE:, 0]
    print_losses(heard, run.lines[-1])
    print(
        "Memory in MB, every sixth of the time:", np.round(sizes_mb[:: max(len(sizes_mb) // 6, 1)])
    )


def turn(latency: float) -> None:
    """The time from a tracker's message until the sound has changed sides at the audio server."""
    with Headset() as headset:
        noise, port = Path(headset.folder, "noise.wav"), free_port()
        soundfile.write(noise, NOISE[:, 0], RATE, "FLOAT")
        options = f"--loop --azimuth=90 --tracker=adm:{port} --latency={latency}".split()
        record = "parec -d speaker.monitor --format=float32le --rate=48000 --latency-msec=1"
        with (
            playing(headset, "--play", noise, *options),
            subprocess.Popen(record.split(), stdout=subprocess.PIPE, env=headset.env) as recorder,
        ):

            def wait_for_the_side(is_left: bool) -> None:
                """Two milliseconds at a time, so the result is up to that much too late."""
                while True:
                    left, right = np.frombuffer(recorder.stdout.read(768), "f").reshape(-1, 2).T
                    if left.any() and (left @ left > right @ right) == is_left:
                        return

            sender, delays_ms = SimpleUDPClient("127.0.0.1", port), []
            for count in range(1, 61):
                for _ in range(150 + count):
                    wait_for_the_side(count % 2 == 1)
                sent_s = time.monotonic()
                sender.send_message("/adm/lis/ypr", [179.0 * (count % 2), 0.0, 0.0])
                wait_for_the_side(count % 2 == 0)
                delays_ms.append(1000 * (time.monotonic() - sent_s))
            recorder.terminate()
    median, p90 = np.percentile(delays_ms[10:], [50, 90])
    print(
        f"From message to sound: {median:.0f} ms in the median, {p90:.0f} ms at the 90th percentile"
    )


def rooms() -> None:
    """Speech in one simulated room and then in another comes in, and clicks go out."""
    with Headset() as headset:
        sound, speech = Path(headset.folder, "click.wav"), Path(headset.folder, "speech.wav")
        soundfile.write(sound, signal.unit_impulse(4 * RATE) / 2, RATE)
        with playing(headset, "--play", sound, "--loop"):
            for seed, octaves_s in enumerate(TWO_ROOMS_S):
                true = exact_response(RoomModel(octaves_s, azimuth_deg=0), RATE, seed)
                here = scene(sound="speech", response=true, seconds=35, seed=seed)
                soundfile.write(speech, here.audio, RATE, "FLOAT")
                headset.play(speech)
                heard = headset.record(8)
                peak = np.abs(heard[100 : 4 * RATE + 100]).max(axis=1).argmax() + 100
                made = heard[peak - 100 : peak + 7 * RATE // 2]
                print(f"Room {seed + 1}, in the octaves from 125 Hz to 8 kHz")
                print("  RT in s:    ", measure_octaves_s(true, RATE).round(2))
                print("  the click's:", t30_s(made, RATE, OCTAVES_HZ).round(2))
                print("  C50 in dB:  ", c50_db(true).round(1))
                print("  the click's:", c50_db(made).round(1))


def c50_db(response: np.ndarray) -> np.ndarray:
    hz = fft.rfftfreq(4 * RATE, 1 / RATE)
    octaves = np.array([(hz > centre / 2**0.5) & (hz < centre * 2**0.5) for centre in OCTAVES_HZ])
    parts = np.split(response, [np.abs(response).max(axis=1).argmax() + RATE // 20])
    early, late = (np.sum(np.abs(fft.rfft(x, 4 * RATE, axis=0)) ** 2, axis=1) for x in parts)
    return 10 * np.log10((octaves @ early) / (octaves @ late))


def leak(recording: Path, seconds: float, own_voice: bool) -> None:
    """The recording comes in once. The output comes in all the time, at −20 dB."""
    with Headset() as headset:
        loop = "source=speaker.monitor sink=mic latency_msec=60 adjust_time=0"
        assert headset.pactl("load-module", "module-loopback", *loop.split())
        assert headset.pactl("set-sink-input-volume", "0", "0.1")
        noise = Path(headset.folder, "noise.wav")
        hiss = np.random.default_rng(0).standard_normal((round(seconds * RATE), 2), np.float32)
        soundfile.write(noise, hiss / 3000, RATE, "FLOAT")
        options = "--play-device=pulse --wet-only" if own_voice else "--play=sample"
        with playing(headset, *options.split()) as run:
            headset.play(recording)
            headset.play(noise)
    since_s = run.lines[-1]["time_s"] - seconds
    times_s = [line["rt60_s"] for line in run.lines if line["time_s"] > since_s]
    known_s = [time_s for time_s in times_s if time_s] or [np.nan]
    print(
        f"{recording.name}: {rtrest.analyze(recording).rt60_s:.3f} s with no leak; "
        f"{min(known_s):.3f} to {max(known_s):.3f} s in the {seconds:.0f} s after it; "
        f"no estimate in {times_s.count(None)} of {len(times_s)} lines"
    )


def wired() -> None:
    """One clap into `rtrest reverb`, whose output is its input."""
    with Headset() as headset:
        assert headset.pactl("set-default-source", "speaker.monitor")
        clap = Path(headset.folder, "clap.wav")
        soundfile.write(clap, NOISE[:4800, 0] * 2 * np.exp(-np.arange(4800) / 200), RATE)
        unit = start_rtrest("reverb", "--device=pulse", "--control", free_port(), env=headset.env)
        try:
            unit.stdout.readline()
            heard = np.abs(headset.record(9, lambda: headset.play(clap, "speaker"))).max(axis=1)
        finally:
            unit.terminate()
    loud = np.flatnonzero(heard > 0.1)
    peak_db, later_db = 20 * np.log10([heard.max(), heard[loud[0] + 5 * RATE :].max() + 1e-10])
    print(f"peak {peak_db:.1f} dBFS; over −20 dBFS for {(loud[-1] - loud[0]) / RATE:.2f} s")
    print(f"five seconds after the clap: {later_db:.0f} dBFS")


def howl() -> None:
    """Simulated: a loudspeaker and a microphone in a room, at several gains and delays."""
    loud_s, missed = [], 0
    cases = itertools.product((0.07, 0.35, 0.8), (0.4, 0.8, 1.5, 4), (0.04, 0.1, 0.5, 1, 2))
    for seed, (rt60_s, gain, loop_s) in enumerate(cases):
        played, tripped_s = howl_in_a_room(rt60_s, gain, loop_s, seed, seconds=90)
        loud_s.append(time_over_s(played))
        missed += not tripped_s
    print(
        f"{len(loud_s)} howls, {missed} not muted; over −12 dBFS RMS for {np.median(loud_s):.1f} s "
        f"in the median, and {max(loud_s):.1f} s at most"
    )


def speech() -> None:
    """Simulated: speech at many levels, in several rooms, with and without a harmless leak."""
    print(f"{sum(map(speech_is_muted, range(400)))} of 400 were muted")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    for run in (rooms, busy, film, turn, leak, wired, howl, speech):
        command = commands.add_parser(run.__name__, help=run.__doc__)
        command.set_defaults(run=run)
        if run is leak:
            command.add_argument("recording", type=Path)
            command.add_argument(
                "--own-voice", action="store_true", help="play the input, wet only"
            )
        if run in (busy, film, leak):
            command.add_argument("--seconds", type=float, default=60 if run is leak else 600)
        if run is film:
            command.add_argument("--pipewire", action="store_true", help="instead of PulseAudio")
        if run is busy:
            command.add_argument("--sources", type=int, default=16)
        if run in (busy, film, turn):
            command.add_argument("--latency", type=float, default=0.01 if run is turn else 0.045)
    arguments = vars(parser.parse_args())
    arguments.pop("run")(**arguments)
