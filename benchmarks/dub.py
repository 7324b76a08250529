"""How near a dubbed line is to the same line spoken on location, and what a hundred lines cost.

FOLDER holds rooms, voices and noises, as docs/training.md describes. `--cost` needs none.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from dub_scenes import RATE, Scene, scenes
from scipy import signal

import rtrest
from rtrest.core.audio import Floats
from rtrest.simulate import scene

THIRDS_HZ = 1000 * 2 ** (np.arange(-9, 12) / 3)  # 125 Hz to 12.5 kHz
CASES = {"One talker": (False, 4.5), "A line of 2 s": (False, 2.0), "Another talker": (True, 4.5)}
FIGURES = ("tone", "level", "pauses", "room tone")
PAUSE_DB = -20.0


def thirds_db(audio: Floats) -> Floats:
    hz, density = signal.welch(audio, RATE, nperseg=RATE // 10)
    starts = np.searchsorted(hz, np.append(THIRDS_HZ, THIRDS_HZ[-1] * 2 ** (1 / 3)) / 2 ** (1 / 6))
    return 10 * np.log10(np.add.reduceat(density, starts)[:-1] + 1e-14)


def envelope_db(audio: Floats) -> Floats:
    """Return the level of the speech band every 20 ms, relative to its mean."""
    speech = signal.sosfilt(signal.butter(2, (350, 2800), "band", fs=RATE, output="sos"), audio)
    powers = np.add.reduceat(speech**2, np.arange(0, len(speech), RATE // 50))[:-1]
    return 10 * np.log10(powers / powers.mean() + 1e-7)


def errors_db(got: Floats, case: Scene) -> list[float]:
    """Return the FIGURES. The first second is room tone alone."""
    got, truth = got[: len(case.truth)], case.truth
    in_pause = envelope_db(case.line) < PAUSE_DB
    in_pause[:50] = False
    return [
        np.std(thirds_db(got[RATE:]) - thirds_db(truth[RATE:])),
        abs(20 * np.log10(got[RATE:].std() / truth[RATE:].std())),
        np.abs(envelope_db(got) - envelope_db(truth))[in_pause].mean(),
        np.sqrt(np.mean((thirds_db(got[: RATE * 9 // 10]) - thirds_db(truth[:RATE])) ** 2)),
    ]


def likeness(folder: Path, seed: int, work: Path) -> None:
    print("Median errors in dB, dry and dubbed:", ", ".join(FIGURES))
    for name, (other_talker, line_s) in CASES.items():
        rows = []
        for case in scenes(folder, seed, other_talker, line_s):
            for part in ("take", "line"):
                soundfile.write(work / f"{part}.wav", getattr(case, part), RATE, "FLOAT")
            (done,) = rtrest.dub(work / "take.wav", work / "line.wav", work / "out", overwrite=True)
            rows.append([errors_db(got, case) for got in (case.line, soundfile.read(done.out)[0])])
        dry, dubbed = np.median(rows, axis=0).round(1)
        print(f"{name}, {len(rows)} rooms: {dry} {dubbed}")


def cost(work: Path) -> None:
    take = scene(0.6, sound="speech", seconds=20).audio
    line = scene(0.1, sound="speech", seconds=5, direct_db=20, seed=1).audio[:, 0]
    for number in range(100):
        soundfile.write(work / f"line{number}.wav", line, RATE, "PCM_24")
    for channels in (1, 2):
        soundfile.write(work / "take.wav", take[:, :channels], RATE, "PCM_24")
        _, one, hundred = (usage(work, count) for count in (1, 1, 100))  # the first may compile
        print(
            f"A take of {channels} channel(s): one line takes {one[0]:.1f} s of CPU, and 99 more "
            f"{hundred[0] - one[0]:.1f} s, with {hundred[1] / one[1]:.2f} times the memory"
        )


def usage(work: Path, count: int) -> tuple[float, int]:
    """Return the CPU time and the peak memory of the command on so many lines."""
    lines = [f"line{number}.wav" for number in range(count)]
    command = [sys.executable, "-m", "rtrest", "dub", "take.wav", *lines, "--out", "out"]
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([*command, "--overwrite"], cwd=work, stdout=quiet, stderr=quiet)
    _, status, used = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("rtrest dub has failed")
    return used.ru_utime + used.ru_stime, used.ru_maxrss


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("folder", type=Path, nargs="?", metavar="FOLDER")
    what.add_argument("--cost", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.cost:
            cost(Path(name))
        else:
            likeness(arguments.folder, arguments.seed, Path(name))
