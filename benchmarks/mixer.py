"""The renderer's CPU time, taken in turns with OpenAL Soft and with release e3d6baa.

All figures are shares of one core at 48 kHz, and include the Python that moves the sources.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["NUMBA_NRT_STATS"] = "1"

import numpy as np
from against import check_out
from numba.core.runtime import rtsys
from openal import OpenAl

import rtrest
from rtrest.playback.deck import Deck
from rtrest.playback.scene import Track
from rtrest.playback.sounds import Recording

RATE, BLOCK, BLOCKS, TURNS = 48_000, 256, 200, 15
NOISE = np.random.default_rng(0).standard_normal((RATE, 32), np.float32) / 100
# For each line with an RT, it prints its share.
RELEASE = f"""
import sys, time, numpy as np, rtrest
from rtrest.reverb.renderer import Placement, Renderer, room_of
block = np.random.default_rng(0).standard_normal(({BLOCK}, 1), np.float32) / 100
for line in sys.stdin:
    room = room_of(rtrest.Estimate(rt60_s=float(line)))
    unit = Renderer({RATE}, Placement(azimuth_deg=30, **room), live=True)
    unit.process(block)
    start_s = time.thread_time()
    for _ in range({BLOCKS}):
        unit.process(block)
    print((time.thread_time() - start_s) * {RATE / BLOCK / BLOCKS}, flush=True)
"""


def filled_mixer(sources: int, rt60_s: float) -> rtrest.Mixer:
    """Return a mixer whose room is full of sound, since silence costs nothing."""
    mixer = rtrest.Mixer(RATE, sources=sources)
    mixer.set_room(rtrest.Estimate(rt60_s=rt60_s))
    for source in range(sources):
        mixer.place(source, azimuth_deg=30, distance_m=2)
    mixer.process(np.tile(NOISE[:, :sources], (round(2 * rt60_s), 1)))
    return mixer


def share(unit: Any, sources: int, move_every: int | None) -> float:
    block, start_s = np.ascontiguousarray(NOISE[:BLOCK, :sources]), time.thread_time()
    for count in range(BLOCKS):
        for source in range(sources) if move_every and count % move_every == 0 else ():
            unit.place(source, azimuth_deg=(1.8 * count + 11 * source) % 360, distance_m=2.0)
        unit.process(block)
    return (time.thread_time() - start_s) * RATE / BLOCK / BLOCKS


def in_turns(label: str, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
    turns = np.array([(ours(), theirs()) for _ in range(TURNS)])
    own, other = np.median(turns, axis=0)
    print(f"  {label}: {own:.2%} against {other:.2%}; ratio {np.median(np.divide(*turns.T)):.2f}")


def beside_the_release() -> None:
    print("One source that stands still, against e3d6baa")
    with tempfile.TemporaryDirectory() as folder:
        tree, pipes = check_out("e3d6baa", Path(folder)), dict.fromkeys(("stdin", "stdout"), -1)
        with subprocess.Popen([sys.executable, "-c", RELEASE], cwd=tree, text=True, **pipes) as old:
            for rt60_s in (1.0, 6.0):

                def theirs(rt60_s: float = rt60_s) -> float:
                    print(rt60_s, file=old.stdin, flush=True)
                    return float(old.stdout.readline())

                in_turns(
                    f"RT {rt60_s:g} s", partial(share, filled_mixer(1, rt60_s), 1, None), theirs
                )


def beside_openal() -> None:
    for sources in (1, 8, 32):
        try:
            openal = OpenAl(np.ascontiguousarray(NOISE[:, 0]), RATE, sources, 1.0)
        except (OSError, AttributeError) as error:
            print(f"OpenAL Soft cannot be used ({error}), so e3d6baa is the only comparison.")
            return
        print(f"{sources} moving sources at an RT of 1 s, against OpenAL {openal.version}")
        with closing(openal):
            units = filled_mixer(sources, 1.0), openal
            for every in (4, 1):
                label = f"{RATE / BLOCK / every:.0f} moves a second"
                in_turns(label, *(partial(share, unit, sources, every) for unit in units))


def slowest_callback() -> None:
    """Each call counts with its least time in three runs, which leaves out the stalls."""
    print("The output callback at 128 frames, with a change of room three times a second")
    for sources, rt60_s in ((1, 1.0), (1, 6.0), (32, 6.0)):
        shares, allocations = np.zeros((3, 4000)), 0
        for run in shares:
            deck = Deck((mixer := filled_mixer(sources, rt60_s)).renderer)
            sounds = (Recording.of_array(sound, RATE) for sound in NOISE.T[:sources])
            deck.start({n: Track(sound, loop=True) for n, sound in enumerate(sounds)})
            for count in range(len(run)):
                if count % 125 == 0:
                    mixer.set_room(rtrest.Estimate(rt60_s=rt60_s * (1 + count % 250 / 1000)))
                    for feed in deck.feeds.values():
                        feed.fill()
                mixer.turn_head(count % 360)
                before, start_s = rtsys.get_allocation_stats().alloc, time.thread_time()
                deck.callback.render(128)
                run[count] = (time.thread_time() - start_s) * RATE / 128
                allocations += rtsys.get_allocation_stats().alloc - before
        print(
            f"  {sources} sources at {rt60_s:g} s: {np.median(shares):.1%} of the period in the "
            f"median, {shares.min(axis=0).max():.1%} at most ({shares.max():.1%} with stalls); "
            f"{allocations} allocations"
        )


if __name__ == "__main__":
    beside_the_release()
    beside_openal()
    slowest_callback()
