from types import SimpleNamespace

import pytest

from rtrest.playback import device_output

RATE = 16_000


@pytest.fixture
def stream(monkeypatch):
    """Stand in for the output's stream. It plays nothing by itself, and `start` can be replaced."""
    stream = SimpleNamespace(lost=False, moved=None, latency_s=0.0, start=int, stop=int)
    monkeypatch.setattr(device_output, "WatchedStream", lambda *_, **__: stream)
    monkeypatch.setattr(device_output, "list_devices", lambda _: [])
    monkeypatch.setattr(
        device_output, "find_device", lambda *_, **__: SimpleNamespace(full_name="", host_api="")
    )
    monkeypatch.setattr(device_output, "pick_rate", lambda *_, **__: RATE)
    monkeypatch.setattr(device_output, "FADE_OUT_S", 0)
    return stream
