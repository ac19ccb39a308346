"""Text that any console can show: a symbol that its encoding lacks is spelled out."""

import codecs
import sys
import unicodedata

SPELLED = "pmdyn.spelled"
"""The name of a handler for the `errors` of a stream, which spells as `legible` does."""

_SIGNS = {
    "†": "^+", "×": "x", "·": "*", "−": "-", "–": "-", "—": "-", "±": "+/-", "≥": ">=", "≤": "<=",
    "≈": "~", "≠": "!=", "≫": ">>", "≪": "<<", "→": "->", "⟨": "<", "⟩": ">", "∫": "integral ",
    "√": "sqrt", "∂": "d", "∞": "inf", "ħ": "hbar", "\ufffd": "?",
}  # fmt: skip


def _spelled(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    plain = unicodedata.normalize("NFKD", character)
    if plain != character:
        raised = unicodedata.decomposition(character).startswith("<super>")
        letters = "".join(c for c in plain if not unicodedata.combining(c))
        spelled = letters.encode("ascii", SPELLED).decode()
        return f"^{spelled}" if raised else spelled
    match unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", case, "LETTER", name]:
            return name.capitalize() if case == "CAPITAL" else name.lower()
    return character.encode("ascii", "backslashreplace").decode()


def _handler(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELLED, _handler)


def legible(text: str) -> str:
    """`text` as standard output can encode it: where it has no Greek, ω becomes "omega"."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELLED).decode(encoding)
