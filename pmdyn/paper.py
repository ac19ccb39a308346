"""The methods of "Subtleties in the pseudomodes formalism", by Alford, Bettmann and Landi."""

from .fitting.esprit import esprit
from .fitting.grid import eta1, eta2
from .fitting.prony import prony

__all__ = ["esprit", "eta1", "eta2", "prony"]
