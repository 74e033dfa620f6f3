"""Tables as LaTeX, for the booktabs and graphicx packages."""

import unicodedata
from collections.abc import Collection

from sensitivity.analysis.paper import PaperTable
from sensitivity.analysis.table_text import Table
from sensitivity.errors import warn

_PAGE_ROWS = 32
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_MATHEMATICS = (
    _GREEK
    | {letter: _GREEK[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
    | {"±": "pm", "≤": "leq", "≥": "geq", "≈": "approx", "≠": "neq", "∞": "infty"}
    | {"×": "times", "·": "cdot", "→": "rightarrow", "µ": "mu"}
)
# What else pdfLaTeX sets with its default fonts.
_PLAIN_LETTERS = "°²³†‡§–—‘’“”ßæÆøØœŒłŁ"
_PLAIN_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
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
        "−": "$-$",
        "…": r"\ldots{}",
    }
    | {symbol: f"$\\{name}$" for symbol, name in _MATHEMATICS.items()}
)


def _compiles(character: str) -> bool:
    if character.isascii() or character in _PLAIN_LETTERS:
        return True
    base, *accents = list(unicodedata.normalize("NFD", character))
    is_latin = base.isascii() and ord(character) < 0x180
    return is_latin and all(accent in _PLAIN_ACCENTS for accent in accents)


def escape(text: str) -> str:
    escaped = unicodedata.normalize("NFC", text).translate(_ESCAPES).replace("--", "-{}-")
    if odd := "".join(dict.fromkeys(each for each in escaped if not _compiles(each))):
        warn(f'pdfLaTeX cannot set "{odd}"; compile with LuaLaTeX and a font that has it')
    return escaped


def _cell(text: str) -> str:
    is_negative = text[:1] == "-" and text[1:2].isdigit()
    return "$-$" + escape(text[1:]) if is_negative else escape(text)


def _row(cells: list[str], bold: Collection[int] = ()) -> str:
    texts = [
        rf"\textbf{{{_cell(text)}}}" if at in bold else _cell(text) for at, text in enumerate(cells)
    ]
    return " & ".join(texts) + r" \\"


def _floating(
    title: str,
    columns: str,
    header: list[str],
    rows: list[list[str]],
    bold: Collection[tuple[int, int]] = (),
) -> str:
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escape(title)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        _row(header),
        r"\midrule",
        *(
            _row(cells, [column for row, column in bold if row == at])
            for at, cells in enumerate(rows)
        ),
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


def paper_latex(table: PaperTable) -> str:
    """Set the table of denoisers by noise levels, with the best of each column in bold."""
    columns = "l" + "r" * (len(table.header) - 1)
    return _floating(f"{table.title}. The best is in bold.", columns, *table[1:])
