"""The arithmetic of a model file, such as "bias / 2". It is parsed, and never run as code."""

import ast
import cmath
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from .._base import require
from ..errors import InputError

MAX_LENGTH = 500
"""Characters. It keeps Python's parser from running out of stack on nested brackets."""
LARGEST = 1e100
"""A product of three such numbers is still a float."""

KEYWORD_AFTER_DIGITS = re.compile(r"\b\d[\w.]*?(?:and|else|for|i[fns]|not|or)")
"""Text like "1if", of which Python's parser would print a warning."""

_COMMENT_OR_STRING = re.compile(r"""[#'"]""")
_CONSTANTS = {"pi": math.pi}
FUNCTIONS = {name: getattr(cmath, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")}
FUNCTIONS["abs"] = abs
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def checked(value: Any) -> complex:
    """Refuse a number so large that it might overflow. Returns a float unless it is complex."""
    if not (abs(value.real) <= LARGEST and abs(value.imag) <= LARGEST):
        raise InputError(f"a number must be finite, and at most {LARGEST:g} in size")
    return complex(value) if value.imag else float(value.real)


class Parameters:
    """The named numbers of a model file.

    Attributes:
        values: Each parameter's value.
        used: The parameters on which anything that was evaluated depends.
    """

    def __init__(self) -> None:
        self.values: dict[str, complex] = {}
        self.used: set[str] = set()
        self._sources: dict[str, set[str]] = {}

    def define(self, name: str, value: Callable[[], complex]) -> None:
        """Add a parameter, whose `value` may evaluate those before it."""
        taken = keyword.iskeyword(name) or name in _CONSTANTS or name in FUNCTIONS
        if taken or not name.isidentifier() or name != unicodedata.normalize("NFKC", name):
            raise InputError(
                f"parameters: the name {name!r} is reserved, or is not made of letters, digits "
                "and _; choose another"
            )
        self.values[name] = value()
        self._sources[name], self.used = self.used | {name}, set()

    def evaluate(self, text: str) -> complex:
        """The value of an expression."""
        try:
            return self.value_of(_parsed(text))
        except (ArithmeticError, RecursionError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{text!r} has no value ({error})") from None

    def value_of(self, node: ast.expr) -> complex:
        """The value of a parsed expression."""
        match node:
            case ast.Constant(value) if type(value) in (int, float, complex):
                return checked(value)
            case ast.Name(name) if name in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.Name(name):
                require.choice("parameter", name, self.values, "Define it under [parameters].")
                self.used |= self._sources[name]
                return self.values[name]
            case ast.UnaryOp(sign, x) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self.value_of(x))
            case ast.BinOp(x, sign, y) if type(sign) in _OPERATORS:
                return checked(_OPERATORS[type(sign)](self.value_of(x), self.value_of(y)))
            case ast.Call(ast.Name(name), [x], []):
                function = FUNCTIONS[require.choice("function", name, FUNCTIONS)]
                return checked(function(self.value_of(x)))
        raise InputError(
            f"{ast.unparse(node)!r:.60} is not arithmetic: there are numbers (with a decimal "
            "point), parameters, + - * / and ** for a power"
        )


@lru_cache(maxsize=4096)
def _parsed(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have {MAX_LENGTH} characters, found {len(text)}")
    try:
        if not (_COMMENT_OR_STRING.search(text) or KEYWORD_AFTER_DIGITS.search(text)):
            return ast.parse(text.replace("−", "-").strip(), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        pass
    raise InputError(f'{text!r:.60} is neither a number nor arithmetic, like "bias / 2" or "0.4j"')
