"""Puts the commands together, and turns errors and interruptions into exit statuses.

`running` has the commands that take a study, `analyzing` those that take a result, and `data`
those for what is bundled or downloaded. `estimating`, `tuning` and `denoising` take real frames.
The other modules are what they share.

Commands import what they need when they run, so that help and a refusal are quick.
A command's docstring is its --help text.
"""

import atexit
import gc
import os
import signal
import sys

import typer

from sensitivity.cli import (
    analyzing,
    data,
    denoising,
    estimating,
    running,
    terminal,
    tuning,
)
from sensitivity.errors import InputError
from sensitivity.version import __version__

app = typer.Typer(
    help="How wrong may a denoiser's noise estimate be? Start with: sensitivity run quickstart",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(running.run)
app.command()(analyzing.analyze)
app.command()(analyzing.plot)
app.command()(analyzing.report)
app.command()(running.inspect)
app.command()(running.noisy)
app.command()(analyzing.merge)
app.command()(estimating.estimate)
app.command(cls=estimating.ManyDarkFrames)(estimating.calibrate)
app.command()(tuning.tune)
app.command()(denoising.denoise)
app.command()(data.init)
app.command("list")(data.list_available)
app.command()(data.fetch)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"noise-sensitivity {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass  # it exists so that --version has a place before any command


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C must not break the clean-up
    if sys.argv[1:2] == ["run"]:
        terminal.say("Interrupted. Finished work is saved: the same command resumes the run.")
    else:
        terminal.say("Interrupted. No file was left half written; the same command starts again.")
    raise KeyboardInterrupt


def main() -> None:
    """Run the command line. It exits with 2 for bad input, and with 130 when interrupted."""
    # The parent's own numerics are small, and idle BLAS threads would spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # importing and drawing make many objects, and little garbage
    atexit.register(gc.freeze)  # so that leaving does not search them all
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        with terminal.messages():
            app(prog_name="sensitivity")
    except InputError as error:
        terminal.say(f"error: {error}")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        workers = sys.modules.get("sensitivity.sweep.workers")  # only if a command loaded it
        if workers:
            workers.end_kept_workers()  # which is quicker than letting each exit
