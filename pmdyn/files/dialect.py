"""How a text table separates its fields and spells its numbers."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from ..errors import InputError
from .advice import Ambiguity, Remedy

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[eEdDqQ]|\*\^)([+-]?\d+)|([+-]\d{3}))?")
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{group}\d{{3}})+(?:\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
# Fixed-width Fortran output leaves no space before a minus sign.
_RUN_TOGETHER = re.compile(r"(?<=\d)-(?=\d{0,9}\.\d++(?:[eEdDqQ]?[+-]?\d++)?(?![^\s-]))")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_MAY_BE_COMPLEX = re.compile(r"[(ijIJ]")
_JOINED = re.compile(r"(.*?[^eEdDqQ^])\+([+-].+)j")


@cache
def _complex_forms(decimal: str) -> list[re.Pattern[str]]:
    """The ways to write a complex number: Fortran's (a,b), then a+bi and its kin, then bi."""
    digits = rf"(?:\d++(?:\{decimal}\d*+)?|\{decimal}\d++)(?:(?:[eEdDqQ]|\*\^)[+-]?\d++)?"
    size, start, end = rf"(?:{digits}|(?i:nan|inf))", rf"(?<![\w.^+\-{decimal}])", r"(?![\w.])"
    real, unit, times = rf"(?P<real>[+-]?{size})", "(?:im|[ijIJ])", r" ?\*? ?"
    imag = rf"(?P<sign>\+?-|\+) *(?P<i>{unit}{times})?(?P<imag>{size})(?(i)|{times}{unit})"
    forms = [
        rf"\( *{real} *, *(?P<sign>[+-]?)(?P<imag>{size}) *\)",
        rf"\( *{real} *{imag} *\)",
        # After the first number of a line, "-2i" is a field of its own: that number is the energy.
        rf"{start}{real}(?: +(?=[+-] ))?{imag}{end}",
        rf"(?<=[\d.)j][\s,;|]) *{real} +{imag}{end}",
        rf"{start}(?P<real>)(?P<sign>[+-]?)(?P<imag>{size})\*?{unit}{end}",
    ]
    return list(map(re.compile, forms[decimal == "," :]))


def _joined(found: re.Match[str]) -> str:
    """A complex number as one field, "a+-bj" or "a++bj", which no separator parts."""
    return f"{found['real'] or 0}+{found['sign'][-1:] or '+'}{found['imag']}j"


@dataclass(frozen=True)
class Dialect:
    """A separator (" " for any white space) and a decimal mark.

    Marks between thousands are read only if the user has `stated` the decimal mark.
    """

    separator: str
    decimal: str
    stated: bool = False

    def split(self, line: str) -> list[str]:
        """The fields of a line."""
        if _MAY_BE_COMPLEX.search(line):
            for form in _complex_forms(self.decimal):
                line = form.sub(_joined, line)
        if self.separator == " ":
            line = _RUN_TOGETHER.sub(" -", line).strip()
        if '"' in line:
            try:
                line = line.replace("\t", " ") if self.separator == " " else line
                reader = csv.reader([line], delimiter=self.separator, skipinitialspace=True)
                return [field.strip() for field in next(reader)]
            except csv.Error:
                return [line]
        if self.separator == " ":
            return line.split()
        return [field.strip() for field in line.split(self.separator)]

    def number(self, field: str) -> complex | None:
        """The value of a field, or None if it is text."""
        if parts := field.endswith("j") and _JOINED.fullmatch(field):
            real, imag = map(self._real, parts.groups())
            return None if real is None or imag is None else complex(real, imag)
        return self._real(field)

    def thousands(self, field: str) -> Remedy:
        """The suggestion for a field that is a number but for the marks between its thousands."""
        grouped = not self.stated and _GROUPED[self.decimal].fullmatch(field)
        options = [{"decimal": self.decimal}] if grouped else []
        return "if that has a mark between its thousands, give", options

    def _real(self, field: str) -> float | None:
        if self.stated and _GROUPED[self.decimal].fullmatch(field):
            field = field.replace("," if self.decimal == "." else ".", "")
        if self.decimal == ",":
            if "." in field or field.endswith(","):
                return None
            field = field.replace(",", ".")
        if match := _NUMBER.fullmatch(field):
            mantissa, exponent, bare = match.groups()
            # Fortran drops the E of a three-digit exponent, and always writes the point.
            if bare and "." not in mantissa:
                return None
            return float(f"{mantissa}e{exponent or bare or 0}")
        return float(field) if _NOT_FINITE.fullmatch(field) else None

    def numbers(self, fields: Sequence[str]) -> list[complex | None]:
        """The value of each field."""
        if self.decimal == "." and "_" not in "".join(fields):
            try:
                return list(map(float, fields))
            except ValueError:
                pass
        return list(map(self.number, fields))


def detect(lines: Sequence[str], separator: str | None, decimal: str | None) -> tuple[Dialect, int]:
    """The dialect that reads the most digits of `lines` as a table, and its number of columns."""
    longest = 100_000 if len(lines) > 10 else 1_000_000  # a table may lie on its side
    sample = [line for line in lines[:: max(1, len(lines) // 200)] if len(line) < longest]
    candidates = [
        Dialect(one, mark, stated=decimal is not None)
        for mark in decimal or ".,"
        for one in separator or _SEPARATORS
    ]
    scores = [_score(dialect, sample) for dialect in candidates]
    best = max(range(len(candidates)), key=lambda k: scores[k][0])
    dialect, (digits, width) = candidates[best], scores[best]
    if not digits:
        found = f" (one line is {sample[len(sample) // 2][:60]!r})" if sample else ""
        raise InputError(
            f"found no row with two numbers{found}; if there are some, "
            "name their separator and their decimal mark"
        )
    if dialect.decimal == "," and decimal is None:
        marked = (field for line in lines for field in dialect.split(line) if "," in field)
        numeric = (field for field in marked if dialect.number(field) is not None)
        if (first := next(numeric, None)) and all(map(_GROUPED["."].fullmatch, [first, *numeric])):
            raise Ambiguity(
                f"the comma in {first!r} may mark decimals or thousands",
                ("for decimals give", [{"decimal": ","}]),
                ("for thousands give", [{"decimal": "."}]),
            )
    return dialect, width


def _score(dialect: Dialect, sample: Sequence[str]) -> tuple[int, int]:
    """The commonest number of columns, after the count of digits in the rows that have it."""
    digits: Counter[int] = Counter()
    rows: Counter[int] = Counter()
    for line in sample:
        fields = dialect.split(line)
        numeric = [field for field in fields if dialect.number(field) is not None]
        if len(numeric) >= 2:
            rows[len(fields)] += 1
            digits[len(fields)] += sum(map(str.isdigit, "".join(numeric)))
    width = max(rows, key=lambda count: (rows[count], digits[count]), default=0)
    return digits[width], width
