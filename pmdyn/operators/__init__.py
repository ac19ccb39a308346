"""Operators as formulas. They become matrices only when a solver asks for one.

`terms` has the algebra, and `formulas` the two public classes. The other modules read a formula:
as text, as a many-body matrix, as a quadratic form, or as a mean in a Gaussian state.
"""

from .formulas import Operator, Space, operator_of, terms_of

__all__ = ["Operator", "Space", "operator_of", "terms_of"]
