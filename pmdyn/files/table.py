"""A rectangle of numbers, from a text file or a .npy file. No row is ever dropped in silence."""

import re
import tokenize
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, nan
from pathlib import Path

import numpy as np

from .._base import disk, require
from .._base.values import Array
from ..errors import InputError, TooLargeError
from .advice import Ambiguity
from .dialect import Dialect, detect
from .headers import Abscissa, Names, headers_and_phrases

MAX_BYTES = 256 * disk.MIB
MAX_ROWS = 5_000_000
"""With `MAX_BYTES`, it bounds the time and the memory that a wrongly named file can take."""
_LONGEST_HEAD = 30
"""The lines above a table that are searched for its header."""

# A spreadsheet's error, such as #N/A, is a damaged cell and not a comment.
_HASH = r"#(?!N/A|DIV/0|NUM!|REF!|VALUE!|NAME\?|NULL!|#{2,}[,;\t]\s*[-\d])"
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|[%!@&]|//|;+\s*[^-+.,;\d\s"])')
_REMARK = re.compile(rf"(?<![^\s,;])(?:{_HASH}|!|%|//)")
_BLANK = re.compile(r'[\s,;|"\x1a]*')
_SETTING = re.compile(r"(?<=\S) \w+ = +[-+]?\d[\d.]* \w+$")  # as "EFermi = 12.8 eV" after the names
_LISTED = re.compile(r"\s*(?:array\()?[\[{]+([^\[\]{}]*)[\]}]+\)?[,;]?\s*")
"""A row as numpy or Mathematica prints it."""
_FACTOR = re.compile(r"\s*(1\.0e[+-]\d\d\d?) \*\s*")  # MATLAB prints it above a matrix
_TITLE = re.compile(r"\s*(?!(?i:nan|inf|null|none))[^\W\d_]{3,} \d+\s*")  # as "Sample 7"
_DASH = re.compile(r"–(?=[.,]?\d)")
_EXPONENT_APART = re.compile(r"(?<=\d)(?: ?[x×*] ?10\^| [ED](?=[+-]\d)|[ED] (?=\d\d\b))")
_UNIT = re.compile(r"(?<!\s)\s+(?=[(\[])")


@dataclass(frozen=True)
class Table:
    """Numbers in rows and columns.

    Attributes:
        values: Real or complex. NaN for text and empty cells, and infinite for numbers that are
            not finite.
        lines: The line (or row) that each row came from, counted from 1.
        abscissa: What the values depend on.
        headers: The rows above the table that name its columns, the nearest first.
        phrases: The rows above it that may name its columns, or be titles.
        caption: The nearest line of words above the table.
        remarks: The lines of words, other than comments, that interrupt the table.
        text: The file's lines.
        dialect: How those lines are read; None for a .npy file, or a table on its side.
    """

    values: Array
    lines: Array
    abscissa: Abscissa
    headers: Sequence[Names] = ()
    phrases: Sequence[Names] = ()
    caption: str = ""
    remarks: Sequence[int] = ()
    text: Sequence[str] = field(default=(), repr=False)
    dialect: Dialect | None = None

    def place(self, row: int) -> str:
        """The position of `row` in the file, for an error message."""
        return f"{'line' if self.dialect else 'entry'} {self.lines[row]}"

    def cell(self, row: int, column: int) -> str:
        """A cell as it was written."""
        if self.dialect is None:
            return "NaN or infinity"
        return self.dialect.split(_content(self.text[self.lines[row] - 1]))[column]


def checked_layout(separator: object, decimal: object, lines: object) -> tuple[int, int] | None:
    """Check the options that tell how a table is written, and return `lines` as a pair."""
    if separator is not None and not re.fullmatch(r'[^\w."+\-\r\n]', str(separator)):
        raise InputError(f"separator must be one character, such as ';', found {separator!r}")
    if decimal is not None:
        require.choice("decimal mark", decimal, ".,")
    if lines is None:
        return None
    if not isinstance(lines, list | tuple) or len(lines) != 2:
        raise InputError(f"lines must be a pair (first, last), found {lines!r}")
    first = require.integer("the first of lines", lines[0], minimum=1)
    return first, require.integer("the last of lines", lines[1], minimum=first + 1)


def read_table(
    path: Path,
    abscissa: Abscissa,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    lines: tuple[int, int] | None,
) -> Table:
    """The table in a file, or in the `lines` (first, last) of it."""
    if disk.read_bytes(path, MAX_BYTES, 6) == b"\x93NUMPY":
        if (separator, decimal, encoding, lines) != (None,) * 4:
            raise InputError("separator, decimal, encoding and lines do not apply to a .npy file")
        return _from_npy(path, abscissa)
    text = disk.universal_newlines(disk.decode(disk.read_bytes(path, MAX_BYTES), encoding))
    _check_rows(text.count("\n"))
    if not text.strip():
        raise InputError("the file is empty")
    table = _from_text(_plain_lines(text), abscissa, separator, decimal, lines)
    return _from_array(table.values.T, abscissa) if _lies_on_its_side(table.values.real) else table


def _plain_lines(text: str) -> list[str]:
    """The lines, with typeset numbers spelled as programs do, and lists without their brackets."""
    lines = _EXPONENT_APART.sub("e", _DASH.sub("-", text.replace("−", "-"))).split("\n")
    if 2 * sum(map(bool, map(_LISTED.fullmatch, lines[:100]))) >= len(lines[:100]):
        return [listed[1] if (listed := _LISTED.fullmatch(line)) else line for line in lines]
    return lines


def _lies_on_its_side(values: Array) -> bool:
    """Whether the first row holds the energies, as after numpy.savetxt(path, (omega, J))."""
    steps = np.diff(values[0])
    is_mesh = len(steps) > 30 or (len(steps) > 6 and np.allclose(steps, steps[0], 0.05, 0))
    return bool(is_mesh and len(steps) > 2 * len(values) and np.all(steps * steps[0] > 0))


def _check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise TooLargeError(f"the table has {count:,} rows, and the limit is {MAX_ROWS:,}")


def _from_npy(path: Path, abscissa: Abscissa) -> Table:
    try:
        data = np.load(path, mmap_mode="r", allow_pickle=False)
    except (
        ValueError,
        OSError,
        EOFError,
        OverflowError,
        SyntaxError,
        tokenize.TokenError,
    ) as error:
        raise InputError(f"is damaged, or holds Python objects and not numbers ({error})") from None
    _check_rows(max(data.shape, default=0))
    names = data.dtype.names or ()
    if names and data.ndim == 1 and all(data.dtype[name].kind in "iufc" for name in names):
        data = np.column_stack([data[name] for name in names])
    elif data.dtype.kind not in "iufc":
        raise InputError(f"holds {data.dtype} values, and numbers are needed")
    elif data.ndim != 2 or min(data.shape) < 2 or data.shape[0] == data.shape[1]:
        raise InputError(
            f"holds an array of shape {data.shape}; a table is (rows, columns) or (columns, rows), "
            f"with more {abscissa.plural} than columns. For a matrix J use Tabulated"
        )
    elif data.shape[0] < data.shape[1]:
        data = data.T
    return _from_array(data, abscissa, names)


def _from_array(data: Array, abscissa: Abscissa, names: Names = ()) -> Table:
    values = np.where(np.isnan(data), inf, data).astype(
        complex if data.dtype.kind == "c" else float
    )
    return Table(values, np.arange(1, len(data) + 1), abscissa, [names] if names else [])


def _content(line: str) -> str:
    """A line without its comment; empty if nothing else is on it."""
    if _COMMENT.match(line) or _BLANK.fullmatch(line):
        return ""
    remark = _REMARK.search(line)
    return line[: remark.start()].rstrip(" ") if remark else line


def _from_text(
    text: list[str],
    abscissa: Abscissa,
    separator: str | None,
    decimal: str | None,
    span: tuple[int, int] | None,
) -> Table:
    first, last = span or (1, len(text))
    numbered = enumerate(text[first - 1 : last], first)
    content = {number: kept for number, line in numbered if (kept := _content(line))}
    content = _announced(content)
    dialect, width = detect(list(content.values()), separator, decimal)

    cells, imaginary, others = array("d"), array("d"), []
    rows: list[int] = []
    for number, line in content.items():
        fields = dialect.split(line)
        while len(fields) > width and not fields[-1]:
            fields.pop()
        values = dialect.numbers(fields)
        if len(values) == width and values.count(None) <= width - 2:
            cells.extend([nan if v is None else v.real if v == v else inf for v in values])
            if complex in map(type, values):
                imaginary.frombytes(bytes(8 * (len(rows) * width - len(imaginary))))
                imaginary.extend([0.0 if v is None else v.imag for v in values])
            rows.append(number)
        else:
            others.append(number)

    # Words above and below the table are titles and footers, unless they may be a damaged row.
    above = [number for number in others if number < rows[0]]
    factor = _FACTOR.fullmatch(content[above[-1]]) if above else None
    above = above[:-1] if factor else above
    titles = {content[number] for number in above}
    rest = [number for number in others if number > rows[0] and content[number] not in titles]
    for number in above[-1:] + rest:
        _refuse_damaged_row(number, content[number], dialect, width, rows, others)

    numbers: Array = np.frombuffer(cells)
    if imaginary:
        numbers = numbers.astype(complex)
        numbers.imag[: len(imaginary)] = imaginary
    heading = [
        line.rstrip().lstrip(" ")
        for line in text[max(0, rows[0] - _LONGEST_HEAD) : rows[0] - 1][::-1]
    ]
    heading = [line for line in heading if any(map(str.isalpha, line))]
    heading = [line for line in heading if None in dialect.numbers(dialect.split(line))]
    numbers = numbers.reshape(-1, width) * (float(factor[1]) if factor else 1)
    candidates = [names for line in heading if (names := _names(line, dialect, width))]
    if not candidates and width > 2 and rows[0] - 1 in above and not np.any(numbers[:, 0].real % 1):
        # pandas and R print no name above their index.
        names = _names(content[above[-1]], dialect, width - 1)
        candidates += [["", *names]] if names else []
    headers, phrases = headers_and_phrases(candidates, dialect.separator, abscissa)
    return Table(
        numbers,
        np.array(rows),
        abscissa,
        headers,
        phrases,
        heading[0] if heading else "",
        [number for number in rest if number < rows[-1]],
        text,
        dialect,
    )


def _announced(content: dict[int, str]) -> dict[int, str]:
    """The lines without a head of numbers that ends by giving the count of the rows, as VASP's."""
    numbers, lines = list(content), list(content.values())
    for k, line in enumerate(lines[:_LONGEST_HEAD]):
        head = line.split()
        for place, word in enumerate(head):
            count = int(word) if re.fullmatch(r"[1-9][0-9]{0,7}", word) else 0
            end = k + 1 + count
            if count < 2 or end > len(lines) or lines[end : end + 1] not in ([], [line]):
                continue
            if not (len(head) == 1 or _heads(head, place, lines[k + 1 : end])):
                continue
            if end < len(lines):
                raise Ambiguity(
                    f"line {numbers[k]} announces {count} rows, and more tables follow them",
                    ("for the first give", [{"lines": (numbers[k + 1], numbers[end - 1])}]),
                )
            return dict(zip(numbers[k + 1 :], lines[k + 1 :], strict=True))
    return content


def _heads(head: list[str], place: int, lines: list[str]) -> bool:
    """Whether a line whose field at `place` counts the `lines` is not a row like them."""
    row, plain = lines[0].split(), Dialect(" ", ".")
    ends = plain.numbers([head[0], row[0], lines[-1].split()[0]])
    if None in ends or len(row) < 2 or len(row) != len(lines[-1].split()):
        return False
    if len(row) != len(head):
        return True
    own, first, last = np.real(np.array(ends))
    return place > 1 and not row[place].isdigit() and (first - own) * (last - first) < 0


def _refuse_damaged_row(
    number: int, line: str, dialect: Dialect, width: int, rows: list[int], others: list[int]
) -> None:
    fields = dialect.split(line)
    words = [field for field in fields if dialect.number(field) is None]
    filled = [field for field in fields if field]
    numeric = sum(bool(re.match(r"[-+(]?[.,]?\d", field)) for field in filled)
    labelled = any(word.endswith((":", "=")) for word in words)
    is_title = number < rows[0] and _TITLE.fullmatch(line)
    if labelled or is_title or not numeric or 2 * numeric < len(filled):
        return
    if len(fields) != width:
        noun = "field" if len(fields) == 1 else "fields"
        cause = f"has {len(fields)} {noun}, and the table has {width}"
    else:
        cause = f"has {words[0][:40]!r} in place of a number" if words[0] else "has an empty cell"
        if (remedy := dialect.thousands(words[0]))[1]:
            raise Ambiguity(f"line {number} has {words[0]!r}", remedy)
    # The longest stretch of rows that no other line interrupts.
    stretches = np.split(rows, np.searchsorted(rows, others))
    ends = tuple(max(stretches, key=len)[[0, -1]].tolist())
    raise Ambiguity(
        f"line {number} ({line.strip()[:60]!r}) {cause}",
        (
            "correct it, or if it is not part of the table, choose the lines that are, as with",
            [{"lines": ends}] if ends[0] < ends[1] else [],
        ),
    )


def _names(line: str, dialect: Dialect, width: int) -> list[str]:
    """The line's names, if it has one for each column."""
    line = _SETTING.sub("", re.sub(r"^\s*[#%!/][#%!/ ]*", "", line))
    if dialect.separator == " " and '"' not in line:
        line = line.strip()
        # "E (eV)" is one name; so is "spin up" where wider gaps part the names.
        joined = [name.replace("\0", " ") for name in _UNIT.sub("\0", line).split()]
        options = [joined, re.split(r"\s{2,}|\t", line)]
    else:
        options = [dialect.split(line), dialect.split(line.lstrip())]
    return next((names for names in options if len(names) == width), [])
