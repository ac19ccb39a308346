"""Which of the lines above a table name its columns.

A title may have as many words as the table has columns, so the count alone proves nothing.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

Names: TypeAlias = Sequence[str]


class Abscissa(NamedTuple):
    """What a table's values depend on: its words for messages, and the names that head it."""

    singular: str
    plural: str
    names: re.Pattern[str]


def _with_unit(names: str, units: str) -> re.Pattern[str]:
    """The `names`, which a unit may follow: "E (eV)", "E/eV", "E_eV" or "E in eV"."""
    return re.compile(rf"(?:{names})(\s*[(\[/].*|[\s_,-]+(in[\s_])?({units}))?", re.IGNORECASE)


_ENERGY_UNITS = r"[mµμu]?ev|ry|ha|hartree|au|[gt]?hz"
_TIME_UNITS = r"[mµμunpfa]?s"
UNIT = re.compile(f"{_ENERGY_UNITS}|{_TIME_UNITS}", re.IGNORECASE)
ENERGY = Abscissa(
    "energy",
    "energies",
    _with_unit(r"(e|w|ω|omega|energy|energies|freq|frequency)(\s*-\s*e_?f)?", _ENERGY_UNITS),
)
TIME = Abscissa("time", "times", _with_unit("t|time|times", _TIME_UNITS))
IMAGINARY_AXIS = re.compile(r"(i[ *]?\\?(w|ω|omega|nu|ν)_?n?|tau|τ)(\s*[(\[].*)?", re.IGNORECASE)
COUNTER = re.compile(r"|#|[ikn]|index|idx|id|no\.?|nr\.?|row|unnamed: \d+", re.IGNORECASE)

_PROSE = re.compile("of|the|for|at|with|from|by|and|on|to|is|vs\\.?|versus")
"""Words that hold a phrase together, and never name a column."""
_PLAIN_WORD = re.compile(r"[^\W\d_]{3,}[.,:]?|[-+]?[\d.]+")
"""A word or a number, unlike a symbol such as J, ReD_1 or A(w)."""


def headers_and_phrases(
    lines: Sequence[Names], separator: str, abscissa: Abscissa
) -> tuple[list[Names], list[Names]]:
    """Sort the `lines` that have one name a column, the nearest first. Titles are left out.

    Returns:
        The headers; and the phrases, such as "Lead energy", which may be headers or titles. Beside
        a header that names the abscissa, a phrase is a title.
    """
    headers, phrases = [], []
    for names in lines:
        if separator == " " and any(map(_PROSE.fullmatch, names)):
            continue
        if _is_phrase(names, separator, abscissa):
            phrases.append(names)
        else:
            headers.append(names)
    if any(abscissa.names.fullmatch(name) for names in headers for name in names):
        return headers, []
    return headers, phrases


def _is_phrase(names: Names, separator: str, abscissa: Abscissa) -> bool:
    if any(known.fullmatch(names[0]) for known in (abscissa.names, COUNTER, IMAGINARY_AXIS)):
        return False
    if separator == " ":
        return all(map(_PLAIN_WORD.fullmatch, names))
    # A title with commas in it, as "Sample 7, run of 3 May", falls into pieces of several words.
    is_prose = any(_PROSE.fullmatch(word) for name in names for word in name.split())
    return is_prose and not any(map(abscissa.names.fullmatch, names))
