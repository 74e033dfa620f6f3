"""Reads a study file as a TOML table, with messages that name what went wrong.

It allows for files from word processors and from Windows. `schema` checks the table.
"""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sensitivity.errors import InputError

MOST_BYTES = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Patterns for a line that TOML refuses, and what to say of each. The first that matches is taken.
_HINTS = (
    (r"[“”‘’„]", "it has curly quotes; type straight ones"),
    (r"[\u00a0\u202f\u200b\ufeff]", "it has an invisible or non-breaking space; type a plain one"),
    (r"[−–]\s*\d", "it has a typographic minus; type -"),
    (r'"[^"]*\\', "a backslash in double quotes is an escape; use / or single quotes"),
    (r"\d\s*%", "write a percentage as a fraction, such as 0.2 for 20%"),
    (r"=\s*[-+]?\d+,\d", "it has a decimal comma; write 0.2, not 0,2"),
    (r"[=\[,]\s*-?\.\d|\d\.(\D|$)", "a number needs a digit on each side of its point, as in 0.5"),
    (r"=\s*(?i:true|false)\b", "write true and false in lower case"),
    (r"=\s*\[?\s*[A-Za-z]", 'text needs quotes, as in method = "dct"'),
)
_STRINGS_AND_COMMENTS = re.compile(
    r'""".*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*', re.S
)
# Such as [0,2, 0,4] or [0,5]: valid TOML, but not what was meant.
_LIST = re.compile(r"\[([-+\d\s,]*)\]")


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte of its first letter.
    if data[:1] == b"\0":
        return "utf-16-be"
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8-sig"


def _decode(data: bytes) -> str:
    encoding = _encoding_of(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line}: byte 0x{data[error.start]:02X} is not UTF-8, so the file is in a "
            "Windows code page or is not text; save it with the encoding UTF-8"
        ) from None


def _refuse_decimal_commas(text: str) -> None:
    """Refuse a list such as [0,2, 0,4], which TOML would read as four whole numbers."""
    # Strings and comments are blanked, but keep their line breaks for the line numbers.
    code = _STRINGS_AND_COMMENTS.sub(lambda match: "_" + "\n" * match[0].count("\n"), text)
    for match in _LIST.finditer(code):
        items = match[1].strip().rstrip(",")
        mixed_spacing = re.search(r"\d,\d", items) and re.search(r"\d,\s", items)
        if mixed_spacing or re.fullmatch(r"[-+]?0,\d+", items):
            line = code.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line}: {' '.join(match[0].split())} seems to have a decimal comma; write "
                "0.2, not 0,2. If these are whole numbers, put a space after every comma"
            )


def _line_at_fault(text: str, complaint: str) -> str:
    """Give the line that tomllib's complaint names. It names none at the end of the text."""
    named = re.search(r"line (\d+)", complaint)
    if named is None:
        return text.rstrip().split("\n")[-1]
    line_number = int(named[1])
    return text.split("\n")[line_number - 1]


def _hint(line: str, complaint: str) -> str:
    if re.search("Cannot (overwrite|declare)", complaint):
        return "it is given twice; remove one, or use [[double brackets]] for several entries"
    for pattern, hint in _HINTS:
        if re.search(pattern, line[:400]):
            return hint
    return "mend that line"


def _parse(text: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", text)
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply; check them") from None
    except ValueError as error:
        line = _line_at_fault(text, str(error))
        hint = _hint(line, str(error))
        raise InputError(f"not valid TOML: {error}: {line.strip()[:120]}; {hint}") from None
    _refuse_decimal_commas(text)
    return table


def read_table(path: Path) -> dict[str, Any]:
    """Read a TOML file in UTF-8, UTF-16 or UTF-32, and give its table."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if len(data) > MOST_BYTES:
        raise InputError("is over the limit of 1 MB for a study file; use ranges and globs")
    return _parse(_decode(data))
