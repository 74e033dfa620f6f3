"""Commands that take a study."""

import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sensitivity.cli import options, terminal
from sensitivity.cli.drawing import drawing, load_libraries, prepare_helpers, seconds_to_draw
from sensitivity.cli.figure_file import check_figure, save_figure

if TYPE_CHECKING:
    from sensitivity.sweep.plan import Plan

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, or the name of a bundled study.")
]


def _plan(study: str, *, with_methods: bool = True) -> "Plan":
    from sensitivity.study.model import resolve

    resolved = resolve(study)

    from sensitivity.sweep.plan import Plan

    return Plan(resolved, with_methods=with_methods)


def _print_size(plan: "Plan", saved: int, to_do: int, is_exact: bool) -> None:
    sizes = plan.sizes | {
        key: len(axis) for key, axis in plan.study.errors.items() if isinstance(axis, tuple)
    }
    print(" × ".join(f"{size} {dim}" for dim, size in sizes.items()))
    if plan.draws.size:
        print(f"Monte Carlo: {plan.draws.shape[0]} spread × {plan.draws.shape[1]} draw")
    if plan.estimators:
        print(f"Estimators: {len(plan.estimators)}")
    cells = plan.study.cells(plan.sizes["image"])
    metrics = ", ".join(plan.study.metrics)
    print(f"{cells:,} result cells for {metrics}, about {cells * 8 / 1e6:.3g} MB")
    about = "" if is_exact else "about "
    print(f"{about}{to_do:,} points to compute, {saved:,} saved earlier")


def run(
    study: StudyName,
    output: Annotated[Path | None, options.output("DIR", "By default results/<study>.")] = None,
    jobs: options.Jobs = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the study and show its size; compute nothing.")
    ] = False,
    no_figures: Annotated[
        bool, typer.Option("--no-figures", help="Draw no figures; the report has tables only.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Discard saved work first.")] = False,
) -> None:
    """Run a study and print its verdict. Running it again resumes."""
    plan = _plan(study)

    from sensitivity.progress import progress_bar
    from sensitivity.sweep.checkpoints import claim
    from sensitivity.sweep.runner import Sweep, check_can_run

    check_can_run(jobs)
    folder = output or Path("results", plan.study.name)
    if dry_run:
        _print_size(plan, *Sweep(plan, None if fresh else folder).points())
        return
    sweep = Sweep(plan, folder)
    with claim(folder):
        with progress_bar(afterwards=seconds_to_draw(plan, not no_figures)) as show:

            def progress(done: int, total: int, seconds_left: float | None) -> None:
                show(done, total, seconds_left)
                if done > total / 4 and not no_figures:
                    load_libraries()  # by now the workers have long parcels to be busy with
                if done == total and not no_figures:
                    prepare_helpers(plan, jobs)

            ds = sweep.run(jobs=jobs, scheduler=scheduler, fresh=fresh, progress=progress)

        from sensitivity.analysis.cautions import incomplete
        from sensitivity.analysis.verdict import verdict
        from sensitivity.results import write_result

        write_result(ds, folder / "result.nc")
        with nullcontext(list) if no_figures else drawing(ds, jobs=jobs) as finish:
            claims = verdict(ds)
            print(claims, flush=True)
            terminal.say(
                "Writing the report" if no_figures else "Drawing the figures and the report"
            )

            from sensitivity.plots.gallery import replace_all
            from sensitivity.report.page import report_content, write_page

            content, figures = report_content(ds, claims), finish()
        if figures:
            replace_all(figures, folder / "figures")
        write_page(content, figures, folder / "report.html")
    terminal.say(f"Wrote result.nc, report.html and {len(figures)} figures in {folder}")
    raise typer.Exit(1 if incomplete(ds) else 0)


def inspect(
    study: StudyName,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Such as image=I03 or delta_k=-0.5; repeatable."),
    ] = None,
    output: Annotated[Path, options.output("FILE")] = Path("inspect.png"),
) -> None:
    """Show one point as pictures.

    They are the clean, noisy and denoised images, what was removed, and the SSIM maps.
    """
    wanted, plan = terminal.pairs("--at", at, "delta_k=-0.5"), _plan(study)
    check_figure(output, filter(None, (image.planes[0].source.path for image in plan.images)))

    from sensitivity.analysis.words import key_text
    from sensitivity.metrics import ssim_maps
    from sensitivity.plots.pictures import point_pictures
    from sensitivity.sweep.point import compute_point

    with redirect_stdout(sys.stderr):
        point = compute_point(plan, wanted)
    place = ", ".join(key_text(key, value) for key, value in point.at.items())
    maps = ssim_maps(point.clean, point.denoised, point.peak)
    print(place)
    for metric, value in point.scores.items():
        print(f"{metric} = {value:.6g}")
    save_figure(
        point_pictures(point.clean, point.noisy, point.denoised, maps, point.peak, place), output
    )


def noisy(study: StudyName, output: Annotated[Path, options.output("DIR")]) -> None:
    """Export the noisy images, to denoise them elsewhere."""
    plan = _plan(study, with_methods=False)

    from sensitivity.sweep.exchange import export_noisy

    terminal.say(f"Wrote {export_noisy(plan, output)} images and index.csv in {output}")
