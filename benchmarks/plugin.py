"""The plug-in's CPU time, taken in turns with JUCE's convolver on the same response.

Both have no latency, and run in blocks of 256 frames at 48 kHz. Run `make test` first, to build
the plug-in and its host, and then `python -m benchmarks.plugin`.
"""

import os
import time
from collections.abc import Callable

import numpy as np
import pedalboard

from tests.plugin.hosts import BINAURAL, INPUT, RATE, STEREO, Clap
from tests.plugin.signals import impulse, noise, saved_room, speech

RT60_S, BLOCK, TURNS = 2.0, 256, 9
SOUND = noise(8)


def cpu_s(work: Callable[[], object]) -> float:
    """Return the CPU time of all threads, since the plug-in has one of its own."""
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def main() -> None:
    room = saved_room(RT60_S)
    with Clap() as host:
        loading_s = cpu_s(lambda: host.load_room(room))
        print(f"The state has {len(host.save()) / 1e6:.1f} MB, and loads in {loading_s:.2f} s.")
        juce = pedalboard.Convolution(host.bounce(impulse(2.5)).T.copy(), sample_rate=RATE)

        def playing(rt_factor: float, output: int) -> Callable[[], object]:
            return lambda: host.set(rt_factor=rt_factor, output=output).bounce(SOUND, block=BLOCK)

        cases = {
            "JUCE's convolver": lambda: juce(SOUND, RATE, BLOCK, reset=False),
            "The plug-in": playing(1, STEREO),
            "Binaural": playing(1, BINAURAL),
            "The costliest setting: Binaural, at an RT factor of 1.7": playing(1.7, BINAURAL),
        }
        times_s = [[cpu_s(work) for work in cases.values()] for _ in range(TURNS)]
        shares = np.median(times_s, axis=0) * RATE / len(SOUND)
        for name, share in zip(cases, shares, strict=True):
            print(f"{name}: {share:.2%} of a core, {share / shares[0]:.2f} times JUCE's")

        take = speech(RT60_S).audio
        host.learn(take[:RATE])
        start_up_s = sum(os.times()[2:4])
        host.set(listen=INPUT)
        for _ in range(4):
            for block in np.split(take, 160):
                host.process(block)
                time.sleep(len(block) / RATE)
        host.stop_listening()
        share = (sum(os.times()[2:4]) - 2 * start_up_s) * RATE / (4 * len(take))
        print(f"The child, over a minute of speech in real time: {share:.1%} of a core")


if __name__ == "__main__":
    main()
