"""The formulas of a model file, such as "U * n(0, up) * n(0, down)".

They are written as in a script, but are parsed and never run as code. Python's parser gives the
tree of the text, and only the kinds of node that are listed here have a meaning.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from .._base import require
from ..errors import InputError, TooLargeError
from ..operators import Operator, Space, operator_of, terms_of
from ..operators.formulas import excerpt
from ..operators.printing import SPINS
from ..operators.terms import collect
from .arithmetic import FUNCTIONS, KEYWORD_AFTER_DIGITS, Parameters, checked

MAX_LENGTH = 20_000
"""Characters. That is room for hundreds of terms, and is still parsed at once."""
MAX_STEPS = 2_000_000
"""The work that one formula may take: a few seconds, or a Hubbard chain of 2,000 orbitals."""

_STEPS_PER_CALL = 10
"""Making an operator takes about as long as multiplying this many factors."""

Indices: TypeAlias = Mapping[str, Any]
"""The present values of the variables of the sums that enclose a part of a formula."""

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.FloorDiv: operator.floordiv,
}
_USAGE = {
    "c": "c(i) or c(i, up)",
    "n": "n(i) or n(i, up)",
    "spin": "spin(i)[2]",
    "a": "a(k)",
    "local": "local(k, [[0, 1], [1, 0]])",
    "dot": "dot(spin(i), spin(j))",
    "plus_hc": "plus_hc(c(0).dag() * c(1))",
    "range": "range(3) or range(1, 5, 2)",
    "sum": "sum(n(i) for i in range(3))",
}


def read_formula(text: str, space: Space, parameters: Parameters) -> Operator:
    """The operator that `text` stands for. A plain number is that multiple of the identity."""
    reader = _FormulaReader(space, parameters)
    try:
        return reader.total([reader.value(_parsed(text), {})])
    except InputError:
        raise
    except (ArithmeticError, RecursionError, ValueError) as error:
        raise InputError(f"{text!r:.60} has no value ({error})") from None


class _FormulaReader:
    """Evaluates the tree of one formula, and counts its steps so that no file can hang it."""

    def __init__(self, space: Space, parameters: Parameters) -> None:
        self._space, self._parameters, self._steps = space, parameters, 0

    def value(self, node: ast.expr, indices: Indices) -> Any:
        """A number, a spin's name, an operator, or a list of such values."""
        self._spend(1)
        match node:
            case ast.Constant(str(name)):
                return require.choice("spin", name, SPINS)
            case ast.Name(name) if name in indices:
                return indices[name]
            case ast.Name(name) if name in SPINS and name not in self._parameters.values:
                return name
            case ast.Constant() | ast.Name():
                return self._parameters.value_of(node)
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item, indices) for item in items]
            case ast.Subscript(items, index):
                return _item(self.value(items, indices), self.value(index, indices))
            case ast.UnaryOp(ast.USub(), inner):
                return self._combined(ast.Mult(), -1.0, self.value(inner, indices))
            case ast.UnaryOp(ast.UAdd(), inner):
                return self.value(inner, indices)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum([self.value(part, indices) for part in _summands(node)])
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return self._combined(sign, self.value(left, indices), self.value(right, indices))
            case ast.Call(ast.Attribute(inner, "dag"), [], []):
                return self._adjoint(self.value(inner, indices))
            case ast.Call(ast.Name("sum"), [ast.GeneratorExp() | ast.ListComp() as loop], []):
                every = self._iterations(loop.generators, indices)
                return self._sum([self.value(loop.elt, inner) for inner in every])
            case ast.Call(ast.Name(name), arguments, []):
                return self._called(name, [self.value(one, indices) for one in arguments])
        raise InputError(
            f"{ast.unparse(node)!r:.60} has no meaning in a formula. There are numbers, "
            f"parameters, + - * / and ** for a power, .dag(), and {', '.join(_USAGE)}"
        )

    def _iterations(self, loops: list[ast.comprehension], indices: Indices) -> Iterator[Indices]:
        """The values of the variables of nested loops `for i in ...`."""
        if not loops:
            yield indices
            return
        loop = loops[0]
        if not isinstance(loop.target, ast.Name) or loop.ifs or loop.is_async:
            raise InputError(f"a sum takes one name for each loop and no if, as in {_USAGE['sum']}")
        for value in _listed(self.value(loop.iter, indices)):
            self._spend(1)
            yield from self._iterations(loops[1:], {**indices, loop.target.id: value})

    def _called(self, name: str, arguments: list[Any]) -> Any:
        require.choice("function", name, [*_USAGE, *FUNCTIONS])
        self._spend(_STEPS_PER_CALL)
        match name, arguments:
            case "c" | "n", [i]:
                return getattr(self._space, name)(_whole(i))
            case "c" | "n", [i, spin]:
                spin = spin if isinstance(spin, str) else _whole(spin)
                return getattr(self._space, name)(_whole(i), spin)
            case "spin", [i]:
                return list(self._space.spin(_whole(i)))
            case "a", [k]:
                return self._space.a(_whole(k))
            case "local", [k, list(rows)]:
                matrix = [[_number(entry) for entry in _listed(row)] for row in rows]
                return self._space.local(_whole(k), matrix)
            case "dot", [list(left), list(right)] if len(left) == len(right):
                pairs = zip(left, right, strict=True)
                return self._sum([self._combined(ast.Mult(), x, y) for x, y in pairs])
            case "plus_hc", [term]:
                return self._sum([term, self._adjoint(term)])
            case "range", [_] | [_, _] | [_, _, _]:
                numbers = range(*map(_whole, arguments))
                self._spend(len(numbers))
                return [float(number) for number in numbers]
            case "sum", [list(items)]:
                return self._sum(items)
            case _, [x] if name in FUNCTIONS:
                return checked(FUNCTIONS[name](_number(x)))
        raise InputError(f"{name} is used as in {_USAGE.get(name, f'{name}(x)')}")

    def total(self, values: list[Any]) -> Operator:
        """The sum of numbers and operators, as an operator."""
        zero = operator_of(self._space, {})
        parts = [x if isinstance(x, Operator) else zero + _number(x) for x in values]
        self._spend(sum(len(terms_of(part)) for part in parts))
        polynomial = collect(item for part in parts for item in terms_of(part).items())
        return _bounded(operator_of(self._space, polynomial))

    def _sum(self, values: list[Any]) -> Any:
        if any(isinstance(value, Operator) for value in values):
            return self.total(values)
        return checked(sum(map(_number, values)))

    def _adjoint(self, value: Any) -> Any:
        if not isinstance(value, Operator):
            return _number(value).conjugate()
        self._spend(_length(value))
        return value.dag()

    def _combined(self, sign: ast.operator, left: Any, right: Any) -> Any:
        """left * right, left / right, left ** right, or a remainder or a quotient of numbers."""
        function = _ARITHMETIC[type(sign)]
        if isinstance(sign, ast.Mod | ast.FloorDiv):
            return float(function(_whole(left), _whole(right)))
        if isinstance(sign, ast.Pow) and isinstance(left, Operator):
            power = self.total([1.0])
            for _ in range(require.integer("the power of an operator", _whole(right))):
                power = self._combined(ast.Mult(), power, left)
            return power
        factors = [x if isinstance(x, Operator) else _number(x) for x in (left, right)]
        if not isinstance(sign, ast.Mult):
            _number(right)
        self._spend(_length(left) * _length(right))
        result = function(*factors)
        return _bounded(result) if isinstance(result, Operator) else checked(result)

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise TooLargeError(
                f"the formula takes more than the limit of {MAX_STEPS:,} steps to multiply out; "
                "split it into a list of formulas, or build the model in a script"
            )


def _summands(node: ast.expr) -> list[ast.expr]:
    """The terms of a + b − c + …, without recursion, since such a chain can be long."""
    summands: list[ast.expr] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        is_negative = isinstance(node.op, ast.Sub)
        summands.append(ast.UnaryOp(ast.USub(), node.right) if is_negative else node.right)
        node = node.left
    return [node, *reversed(summands)]


def _length(value: Any) -> int:
    """The number of factors in all terms of an operator, by which the work on it grows."""
    if not isinstance(value, Operator):
        return 1
    letters = (len(word) for term in terms_of(value) for _, word in term.levels)
    return 1 + sum(1 + len(term.fermions) for term in terms_of(value)) + sum(letters)


def _bounded(formula: Operator) -> Operator:
    for coefficient in terms_of(formula).values():
        checked(coefficient)
    return formula


def _described(value: Any) -> str:
    if isinstance(value, Operator):
        return f"the operator {excerpt(value)}"
    return "a list" if isinstance(value, list) else repr(value)


def _number(value: Any) -> complex:
    if not isinstance(value, float | complex):
        raise InputError(f"a number is needed, found {_described(value)}")
    return value


def _whole(value: Any) -> int:
    if not isinstance(value, float) or value % 1:
        raise InputError(f"a whole number is needed, found {_described(value)}")
    return int(value)


def _listed(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"a list or a range is needed, found {_described(value)}")
    return value


def _item(items: Any, index: Any) -> Any:
    if not 0 <= _whole(index) < len(_listed(items)):
        raise InputError(f"the index {index:g} is out of range for a list of {len(items)} items")
    return items[int(index)]


@lru_cache(maxsize=256)
def _parsed(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"a formula may have {MAX_LENGTH:,} characters, found {len(text):,}; split it into a "
            "list of formulas"
        )
    without_comments = re.sub(r"#[^\n]*", "", text)
    line = " ".join(without_comments.replace("−", "-").split())
    # Python's parser would print a warning of its own for a backslash, or for "1for".
    if "\\" not in line and not KEYWORD_AFTER_DIGITS.search(line):
        try:
            return ast.parse(line, mode="eval").body
        except SyntaxError as error:
            line = line[max((error.offset or 0) - 30, 0) :]
        except (ValueError, MemoryError):
            pass
    raise InputError(
        f"{line[:60]!r} cannot be read as a formula. Write every product with *, and a conjugate "
        'with .dag(), as in "plus_hc(0.5 * c(0).dag() * c(1))"'
    )
