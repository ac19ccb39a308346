"""The time to write down a Hubbard chain with operators, and to make a `System` of it.

python benchmarks/formulas.py [ORBITALS ...]
"""

import argparse

from markdown_table import print_table
from timing import quickest

import pmdyn as pm
from pmdyn.operators import terms_of


def hubbard_chain(length: int) -> pm.Operator:
    space = pm.Space(length, spin=True)
    c, n = space.c, space.n
    hops = sum(c(i, s).dag() * c(i + 1, s) for i in range(length - 1) for s in ("up", "down"))
    repulsion = sum(4 * n(i, "up") * n(i, "down") - 2 * n(i) for i in range(length))
    return repulsion - hops - hops.dag()


def row(length: int) -> list[str]:
    H, writing = quickest(hubbard_chain, length)
    _, sorting = quickest(pm.System, H)
    return [str(length), str(len(terms_of(H))), f"{writing:.3f}", f"{sorting:.3f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orbitals", nargs="*", type=int, default=[200, 1000])
    parser.add_argument("--quick", action="store_true", help="200 orbitals only")
    options = parser.parse_args()
    lengths = [200] if options.quick else options.orbitals
    print_table(["Orbitals", "Terms", "H (s)", "`System(H)` (s)"], map(row, lengths))
