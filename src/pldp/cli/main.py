"""The `pldp` command. Whatever is slow to import is imported inside the command that needs it."""

import atexit
import gc
import io
import os
import sys
import threading
import warnings
from typing import Annotated

import typer

import pldp
from pldp.base.errors import ModelError
from pldp.base.loading import watched_by
from pldp.base.optional import MissingExtra
from pldp.cli import compiling, modelling, solving, using
from pldp.cli.loading_progress import show_loading
from pldp.cli.terminal import note

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    solving.solve,
    using.verify,
    using.query,
    using.simulate,
    solving.evaluate,
    using.plot,
    solving.sweep,
    modelling.info,
    modelling.convert,
    modelling.examples,
    compiling.compile,
):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"pldp {pldp.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Solve POMDPs and other piecewise linear dynamic programs, with a proven error bound."""


def main() -> None:
    # Numba makes very many objects that live to the end. Collecting among them would double a short run's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
    try:
        with watched_by(show_loading):
            app(prog_name="pldp")
    except (ModelError, MissingExtra) as error:
        note(f"error: {error}")
        sys.exit(2)
    except MemoryError:
        note("error: there is not enough memory for this model")
        sys.exit(2)
    except SystemExit as end:
        if end.code == 130 and any(thread.name == "pldp" for thread in threading.enumerate()):
            os._exit(130)  # A kernel is being compiled, which cannot be stopped or safely left running.
        raise
