"""Keeps the output "rtrest" on the sound server as its default, until standard input is closed.

`system_sink` runs this as a process of its own. The server would keep a sink for ever after the
program that added it was killed, and the computer would stay silent. However rtrest ends, the
system closes its end of the pipe, and this process then puts everything back.

It prints one line: an empty one once the output is there, or else the reason why it is not.
"""

import contextlib
import os
import signal
import sys
import threading
from contextlib import closing
from pathlib import Path

from rtrest.devices.server.libpulse import Connection
from rtrest.devices.server.state import (
    KEEPER_PROPERTY,
    LINK_GROUP,
    OUTPUT_PROPERTY,
    SYSTEM_SINK,
    ServerState,
    server_state,
    server_states,
)
from rtrest.errors import DeviceError

# It has both pairs of surrounds, since the server would smear a film's over the front otherwise.
CHANNEL_MAP = "front-left,front-right,front-center,lfe,rear-left,rear-right,side-left,side-right"


def add_sink(state: ServerState) -> None:
    """Add the sink and make it the default. It records which output it stands in for."""
    if (output := state.find(state.default_sink, is_sink=True)) is None:
        raise DeviceError("the sound server has no output; plug the headphones in")
    # In hexadecimal, no character of a name needs quoting.
    properties = (
        f"{OUTPUT_PROPERTY}={os.fsencode(output.name).hex()} {KEEPER_PROPERTY}={os.getpid()}"
    )
    options = (
        f"sink_name={SYSTEM_SINK} rate={output.sample_rate} format=float32le channels=8 "
        f"channel_map={CHANNEL_MAP} norewinds=1 "
        f"sink_properties='device.description={SYSTEM_SINK} {LINK_GROUP} {properties}'"
    )
    with closing(Connection()) as connection:
        connection.request("load_module", b"module-null-sink", options.encode(), None)
        _make_default(connection, SYSTEM_SINK, is_diverted=True)


def remove_sink(state: ServerState) -> None:
    """Remove the sink. The server moves whatever plays to it to the default output."""
    assert state.system_sink
    with closing(Connection()) as connection:
        # The user may have chosen another default since, or unplugged the old one.
        if state.is_diverted and state.find(state.system_sink.output, is_sink=True):
            with contextlib.suppress(DeviceError):
                _make_default(connection, state.system_sink.output, is_diverted=False)
        connection.request("unload_module", state.system_sink.module, None)


def _make_default(connection: Connection, sink: str, is_diverted: bool) -> None:
    """Ask until it is done. PipeWire takes a moment to know a sink, and may lose a request."""

    def is_done() -> bool:
        connection.request("set_default_sink", os.fsencode(sink), None)
        return bool((now := server_state()) and now.is_diverted == is_diverted)

    connection.wait_until(is_done)


def _is_a_keeper(process_id: int) -> bool:
    try:
        return Path(__file__).name.encode() in Path(f"/proc/{process_id}/cmdline").read_bytes()
    except OSError:
        return False


def _keep(stopping: threading.Event) -> None:
    state = server_state()
    if state and state.system_sink:
        if _is_a_keeper(state.system_sink.keeper):
            raise DeviceError("another rtrest plays the computer's sound already; end that one")
        remove_sink(state)  # its keeper was killed too
    if (state := server_state()) is None:
        raise DeviceError("the sound server does not respond")
    add_sink(state)
    print(flush=True)
    for seen in server_states(stopping):
        # A server that was restarted has forgotten the sink.
        if not seen.system_sink and (state := server_state()) and not state.system_sink:
            with contextlib.suppress(DeviceError):
                add_sink(state)


def main() -> None:
    stopping = threading.Event()
    os.environ.pop("PULSE_SINK", None)  # the default to put back is the server's own
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())

    def wait_for_the_end() -> None:
        os.read(sys.stdin.fileno(), 1)
        stopping.set()

    threading.Thread(target=wait_for_the_end, daemon=True).start()
    try:
        _keep(stopping)
    except DeviceError as error:
        print(error, flush=True)
    finally:
        state = server_state()
        if state and state.system_sink and state.system_sink.keeper == os.getpid():
            remove_sink(state)


if __name__ == "__main__":
    main()
