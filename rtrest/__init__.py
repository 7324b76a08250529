"""Blind, live estimation of a room's reverberation time.

The names in `__all__`, here and in `rtrest.response` and `rtrest.simulate`, are the public
interface. Every other module is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtrest.blind.answer.estimate import Estimate
    from rtrest.blind.estimator import Estimator
    from rtrest.blind.files import Analysis, analyze
    from rtrest.config.settings import Settings
    from rtrest.dubbing.files import DubbedLine, dub
    from rtrest.dubbing.take import Take
    from rtrest.errors import RtrestError
    from rtrest.live.headset import Headset
    from rtrest.reverb.matching import match
    from rtrest.reverb.mixer import Mixer

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "DubbedLine",
    "Estimate",
    "Estimator",
    "Headset",
    "Mixer",
    "RtrestError",
    "Settings",
    "Take",
    "analyze",
    "dub",
    "match",
]

# Loaded on first use, so that `rtrest --help` does not wait for NumPy and numba.
_HOMES = {
    "Analysis": "rtrest.blind.files",
    "DubbedLine": "rtrest.dubbing.files",
    "Estimate": "rtrest.blind.answer.estimate",
    "Estimator": "rtrest.blind.estimator",
    "Headset": "rtrest.live.headset",
    "Mixer": "rtrest.reverb.mixer",
    "RtrestError": "rtrest.errors",
    "Settings": "rtrest.config.settings",
    "Take": "rtrest.dubbing.take",
    "analyze": "rtrest.blind.files",
    "dub": "rtrest.dubbing.files",
    "match": "rtrest.reverb.matching",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtrest' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
