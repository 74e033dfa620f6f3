"""The command that chooses a method and a strength from noisy frames alone."""

import os
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from sensitivity.callers import Caller
from sensitivity.cli import options, terminal
from sensitivity.cli.figure_file import check_figure, save_figure
from sensitivity.fingerprints import digest
from sensitivity.storage import replacing


def _command_line(words: list[object]) -> str:
    texts = [
        f"./{word}" if isinstance(word, Path) and str(word)[0] == "-" else str(word)
        for word in words
    ]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def tune(
    frames: Annotated[
        list[str],
        typer.Argument(
            metavar="FRAMES...", help="Frames of one scene: files, a folder or a stack."
        ),
    ],
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", metavar="M", help="Repeatable; by default dct, wavelet and bm3d-fast."
        ),
    ] = None,
    noise: options.NoiseFile = None,
    black: options.Black = None,
    peak: options.Peak = None,
    mosaic: options.Mosaic = None,
    as_json: options.Json = False,
    output: Annotated[
        Path, options.output("FIGURE", "The figure. The measured noise is saved beside it.")
    ] = Path("tune.png"),
    jobs: options.Jobs = None,
) -> None:
    """Choose the best method and strength for a scene, with no clean image."""
    from sensitivity.progress import progress_bar
    from sensitivity.recordings.denoising import Options
    from sensitivity.recordings.frames import sources_of
    from sensitivity.recordings.tuning import USUAL_METHODS, Entry, choose_setting
    from sensitivity.sensors.measurement_file import read_measurement
    from sensitivity.study.single import command_method, thread_count

    sources = sources_of(frames, "frames")
    files = [source.path for source in sources if source.path]
    check_figure(output, files)
    entries = {
        name: Entry(command_method(name, {}, None), thread_count(name, jobs))
        for name in methods or USUAL_METHODS
    }
    measured = read_measurement(noise) if noise else None
    given = Options(Caller.COMMAND, measured, black=black, peak=peak, mosaic=mosaic)
    with redirect_stdout(sys.stderr), progress_bar(doing="Tuning", things="settings") as show:
        tuning = choose_setting(sources, entries, given, show)
    if noise is None:
        # Named by its content, so that a later tuning does not spoil this one's command.
        text = tuning.noise.to_json()
        noise = output.with_name(f"{output.stem}-noise-{digest(text)[:6]}.json")
        with replacing(noise) as draft:
            draft.write_text(text, encoding="utf-8")
        terminal.say(f"Wrote {noise}")
    words: list[object] = ["sensitivity", "denoise", files[0], "-o"]
    words += [Path(f"{sources[0].label}-denoised.tif"), "--method", tuning.method]
    words += ["--strength", f"{tuning.strength:g}", "--noise", noise]
    for key, value in {"black": black, "peak": peak, "mosaic": mosaic}.items():
        words += [] if value is None else Caller.COMMAND.option(key, value).split()
    command = _command_line(words)
    print(tuning.to_json(command=command) if as_json else f"{tuning}\n\n{command}", flush=True)

    from sensitivity.plots.candidates import tuning_figure

    save_figure(tuning_figure(tuning.candidates, tuning.pictures, tuning.basis), output)
