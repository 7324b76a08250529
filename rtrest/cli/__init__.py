"""The command line. Its modules import NumPy and the rest only once a command runs."""

import logging
import os
import sys
from typing import Annotated, NoReturn

import typer

from rtrest import __version__
from rtrest.cli import (
    analyze,
    demo,
    devices,
    dub,
    gui,
    ir,
    listen,
    match,
    plugin,
    render,
    reverb,
    simulate,
)
from rtrest.cli.console import ConsoleLog, complain, set_files_pending, tolerate_any_text
from rtrest.cli.interrupts import insistent_ctrl_c
from rtrest.cli.live.options import PlayingCommand
from rtrest.errors import RtrestError, UsageError, cause, plain_interrupts
from rtrest.io.ledger import guarding_inputs

INTERRUPTED = 130  # the exit status that a shell gives after Ctrl-C

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for live_command in (demo.demo, gui.gui, listen.listen):
    app.command(cls=PlayingCommand)(live_command)
for command in (
    analyze.analyze,
    match.match,
    dub.dub,
    render.render,
    devices.devices,
    reverb.reverb,
    simulate.simulate,
):
    app.command()(command)
app.add_typer(ir.app, name="ir")
app.add_typer(plugin.app, name="plugin")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rtrest {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Tell a room's reverberation time from whatever a headset hears."""


def main() -> None:
    # The matrices are tiny, and idle BLAS threads spin.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    tolerate_any_text()
    logging.getLogger("rtrest").addHandler(ConsoleLog())
    set_files_pending(False)
    try:
        with insistent_ctrl_c(), plain_interrupts(), guarding_inputs():
            app(prog_name="rtrest")
    except KeyboardInterrupt:
        _leave(INTERRUPTED)
    except SystemExit as exit:
        _leave(exit.code if isinstance(exit.code, int) else 0)
    except RtrestError as error:
        complain(error)
        _leave(2 if isinstance(error, UsageError) else 1)
    except OSError as error:  # such as a full disk behind standard output
        complain(f"{error.filename or 'the output'}: {cause(error)}")
        _leave(1)


def _leave(code: int) -> NoReturn:
    host = sys.modules.get("rtrest.devices.host")
    if host and host.any_stream_hung():  # the audio library's own exit would hang too
        sys.stdout.flush()
        os._exit(code)
    sys.exit(code)
