"""Commands that take a result."""

import dataclasses
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sensitivity.cli import options, terminal
from sensitivity.cli.drawing import drawing
from sensitivity.cli.figure_file import FORMATS
from sensitivity.errors import InputError, choose
from sensitivity.storage import write_csv

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS = 60

ResultName = Annotated[
    Path, options.path_argument("RESULT", "A result.nc, its folder, or a baseline's name.")
]
Tolerances = Annotated[
    list[str] | None,
    typer.Option(metavar="METRIC=VALUE", help="Such as psnr=0.3, in place of the study's."),
]


def _open(path: Path, tolerance: list[str] | None = None) -> "xr.Dataset":
    from sensitivity.analysis.lookup import with_tolerances
    from sensitivity.results import open_result

    given = {}
    for metric, text in terminal.pairs("--tolerance", tolerance, "psnr=0.3").items():
        try:
            given[metric] = float(text)
        except ValueError:
            raise InputError(f"--tolerance {metric}={text}: must be a number such as 0.3") from None
    return with_tolerances(open_result(path), given)


def _beside(result: Path, name: str) -> Path:
    return (result if result.is_dir() else result.parent) / name


def _json_value(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _json_value(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _print_paper_table(
    ds: "xr.Dataset", name: str, as_json: bool, csv: Path | None, latex: bool
) -> None:
    from sensitivity.analysis.cautions import incomplete
    from sensitivity.analysis.lookup import metric_of
    from sensitivity.analysis.paper import paper_table, score_table
    from sensitivity.report.latex import paper_latex

    metric = metric_of(ds, name)
    scores, table = score_table(ds, metric), paper_table(ds, metric)
    if failures := incomplete(ds):
        terminal.say(str(failures))
    if csv:
        write_csv(csv / f"table-{metric}.csv", ["denoiser", *scores], scores.itertuples())
    if as_json:
        print(json.dumps(_json_value(scores.to_dict("index")), indent=1))
    elif latex:
        print("% Needs \\usepackage{booktabs,graphicx}", paper_latex(table), sep="\n")
    else:
        terminal.print_table(
            table.title, [table.header, *table.rows], [False, *[True] * scores.shape[1]]
        )


def analyze(
    result: ResultName,
    tolerance: Tolerances = None,
    as_json: options.Json = False,
    csv: Annotated[
        Path | None, options.path_option(metavar="DIR", text="Also write each table as CSV.")
    ] = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX tables instead.")] = False,
    table_of: Annotated[
        str | None,
        typer.Option("--table", metavar="METRIC", help="Print only denoisers by noise levels."),
    ] = None,
) -> None:
    """Print the verdict and its tables, from the result file alone."""
    if as_json and latex:
        raise InputError("--json and --latex both print to standard output; give one of them")
    ds = _open(result, tolerance)
    if table_of:
        _print_paper_table(ds, table_of, as_json, csv, latex)
        return

    from sensitivity.analysis.cautions import incomplete
    from sensitivity.analysis.lookup import tolerances
    from sensitivity.analysis.tables import tables
    from sensitivity.analysis.verdict import verdict
    from sensitivity.report.latex import to_latex

    claims, found = verdict(ds), tables(ds)
    if csv:
        for table in found:
            rows = table.frame.itertuples(index=False)
            write_csv(csv / f"{table.name}.csv", list(table.frame), rows)
        terminal.say(f"Wrote {len(found)} tables in {csv}")
    if as_json:
        records = {
            table.name: [
                {key: _json_value(value) for key, value in row.items()}
                for row in table.frame.to_dict("records")
            ]
            for table in found
        }
        summary = {
            "verdict": claims.lines(),
            "claims": [_json_value(dataclasses.asdict(claim)) for claim in claims],
            "complete": not incomplete(ds),
            "tolerances": tolerances(ds),
            "tables": records,
        }
        print(json.dumps(summary, indent=1, allow_nan=False))
    elif latex:
        terminal.say(str(claims))
        print("\n\n".join(["% Needs \\usepackage{booktabs,graphicx}", *map(to_latex, found)]))
    else:
        print(claims)
        for table in found:
            header, cells = table._replace(frame=table.frame.head(_MOST_ROWS)).text()
            terminal.print_table(table.title, [header, *cells], table.numeric())
            if more := len(table.frame) - len(cells):
                print(f"  … and {more} more rows; --csv DIR writes them all")


def plot(
    result: ResultName,
    output: Annotated[
        Path | None, options.output("DIR", "By default figures/ beside RESULT.")
    ] = None,
    file_format: Annotated[str, typer.Option("--format", metavar="png|pdf|svg")] = "png",
    tolerance: Tolerances = None,
) -> None:
    """Draw every figure that the result supports."""
    file_format = choose(file_format, FORMATS, "format")
    ds = _open(result, tolerance)

    from sensitivity.plots.gallery import save_all

    with drawing(ds, file_format) as finish:
        print(*save_all(finish(), output or _beside(result, "figures"), file_format), sep="\n")


def report(
    result: ResultName,
    output: Annotated[
        Path | None, options.output("FILE", "By default report.html beside RESULT.")
    ] = None,
    tolerance: Tolerances = None,
) -> None:
    """Write one HTML page that works offline."""
    ds, path = _open(result, tolerance), output or _beside(result, "report.html")

    from sensitivity.analysis.verdict import verdict
    from sensitivity.report.page import check_page_name, report_content, write_page

    check_page_name(path)
    with drawing(ds) as finish:
        write_page(report_content(ds, verdict(ds)), finish(), path)
    print(path)


def merge(
    results: Annotated[
        list[Path], options.path_argument("RESULT...", "Results, or baselines by name.")
    ],
    output: Annotated[Path, options.output("FILE")],
) -> None:
    """Join results, to compare denoisers run at different times."""
    from sensitivity import publishing
    from sensitivity.results import write_result

    merged = publishing.merge(results)
    write_result(merged, output)
    terminal.say(f"Wrote {output} with {merged.sizes['denoiser']} denoisers")
