"""Sets thread priorities: low for the service's analysis, and real-time for ALSA's audio."""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Iterator

NICENESS = 10
REAL_TIME = 4  # the SCHED_RR priority, just below PulseAudio's own
THREAD_PRIORITY_BELOW_NORMAL = -1
QOS_CLASS_UTILITY = 0x11  # on macOS, a lower class could stall until the ring buffer overflows


def lower_priority() -> None:
    """Lower the priority of this thread alone, unless the system refuses."""
    with contextlib.suppress(OSError, AttributeError):
        if sys.platform == "win32":
            kernel = ctypes.WinDLL("kernel32")
            kernel.GetCurrentThread.restype = ctypes.c_void_p  # a handle is wider than an int
            thread = ctypes.c_void_p(kernel.GetCurrentThread())
            kernel.SetThreadPriority(thread, THREAD_PRIORITY_BELOW_NORMAL)
        elif sys.platform == "darwin":
            ctypes.CDLL(None).pthread_set_qos_class_self_np(QOS_CLASS_UTILITY, 0)
        elif sys.platform == "linux":  # elsewhere, niceness belongs to the whole process
            niceness = os.getpriority(os.PRIO_PROCESS, 0) + NICENESS
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), niceness)


@contextlib.contextmanager
def audio_priority() -> Iterator[None]:
    """Give real-time priority to threads started inside the block, where Linux allows it.

    PortAudio's ALSA thread asks for none. On Windows and macOS, the audio thread has it already.
    """
    with contextlib.ExitStack() as undo:
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                before = os.sched_getscheduler(0), os.sched_getparam(0)
                os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(REAL_TIME))
                undo.callback(os.sched_setscheduler, 0, *before)
        yield
