"""The functions of time in a model file: shapes, lists of samples, and tables in other files."""

from typing import Any

from ..errors import InputError
from .entries import Entry, Reader
from .linked import TableReader, from_file
from .pulses import read_pulse
from .signals import Box, Cosine, Gaussian, Ramp, Signal, Step, Sum, Waveform

_SHAPES = {"cosine": Cosine, "gaussian": Gaussian, "box": Box, "step": Step, "ramp": Ramp}


def _signal(entry: Entry, read_table: TableReader, **others: Reader) -> Signal:
    """The entry's signal. The keys `others` are allowed beside it."""
    keys = entry.named().keys()
    if "shape" in keys:
        return entry.shaped(_SHAPES, **others)
    if "file" in keys:
        return from_file(entry, read_pulse, read_table, **others)
    if keys & {"times", "values"}:
        return entry.call(Waveform, times=Entry.axis, values=Entry.axis, **others)
    raise InputError(
        f"{entry.key}: a signal needs the key 'shape' ({', '.join(_SHAPES)}), or 'times' and "
        f"'values', or 'file'; found {', '.join(map(repr, keys)) or 'no key'}"
    )


def lead_signal(entry: Entry, read_table: TableReader) -> Signal:
    """A lead's coupling or shift: a signal, or a list of signals and numbers that add up."""

    def term(item: Entry) -> Signal | float:
        return _signal(item, read_table) if isinstance(item.value, dict) else item.real()

    terms = entry.some(term)
    if not any(isinstance(one, Signal) for one in terms):
        raise InputError(
            f'{entry.key}: needs a signal, such as {{ shape = "step", amplitude = 0.5 }}; a '
            "constant belongs in J or mu"
        )
    return terms[0] if len(terms) == 1 else Sum(terms)


def drive_term(entry: Entry, read_table: TableReader, read_operator: Reader) -> tuple[Any, Signal]:
    """A term of the system's drive: its operator and its signal."""
    signal = _signal(entry, read_table, operator=id)
    if "operator" not in entry.value:
        raise InputError(f"{entry.key}: the key 'operator' is missing")
    return read_operator(entry.named()["operator"]), signal
