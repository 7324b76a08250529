"""`rtrest plugin`: installs the audio plug-in, and serves as its child process."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

from rtrest.cli.console import show
from rtrest.cli.reverb import USUAL_WET_DB

app = Typer(no_args_is_help=True, help="The VST3, LV2 and CLAP plug-in.")


@app.command()
def install(
    folder: Annotated[
        Path | None,
        Argument(metavar="[FOLDER]", help="Where the built plug-in is. [default: build/plugin]"),
    ] = None,
) -> None:
    """Copy the plug-in to your plug-in folders, and tell it where rtrest is."""
    from rtrest.plugin.install import built_folder, install

    for path in install(folder or built_folder()):
        show(f"Installed {path}")


@app.command(hidden=True)
def serve() -> None:
    """Listen for the plug-in, which runs this itself."""
    from rtrest.plugin.pipe import Pipe

    pipe = Pipe()  # greets before the slow imports
    from rtrest.plugin.child import Child

    Child(pipe, USUAL_WET_DB).run()
