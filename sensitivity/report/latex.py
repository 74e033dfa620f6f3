"""Tables as LaTeX, for the booktabs and graphicx packages."""

from sensitivity.analysis.table import Table

_PAGE_ROWS = 32
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # after \\ these two would be read as its options
        "*": "{*}",
        "\n": " ",
        "δ": r"$\delta$",
        "σ": r"$\sigma$",
        "β": r"$\beta$",
        "±": r"$\pm$",
        "−": "$-$",
        "…": r"\ldots{}",
    }
)


def escape(text: str) -> str:
    return text.translate(_ESCAPES).replace("--", "-{}-")


def _row(cells: list[str]) -> str:
    signed = (
        "$-$" + escape(cell[1:]) if cell[:1] == "-" and cell[1:2].isdigit() else escape(cell)
        for cell in cells
    )
    return " & ".join(signed) + r" \\"


def _floating(title: str, columns: str, header: list[str], rows: list[list[str]]) -> str:
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escape(title)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        _row(header),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def to_latex(table: Table) -> str:
    """TeX cuts off what does not fit, so a wide table is shrunk and a long one is split."""
    header, rows = table.text()
    columns = "".join("r" if numeric else "l" for numeric in table.numeric())
    if len(rows) <= _PAGE_ROWS:
        return _floating(table.title, columns, header, rows)
    pages = [rows[start : start + _PAGE_ROWS] for start in range(0, len(rows), _PAGE_ROWS)]
    # Without the page breaks, LaTeX runs out of room for waiting floats.
    return "\n\\clearpage\n".join(
        _floating(f"{table.title} (part {number} of {len(pages)})", columns, header, page)
        for number, page in enumerate(pages, 1)
    )
