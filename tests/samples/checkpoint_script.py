"""The sweep that wrote script-checkpoint-1.jsonl and -2.jsonl, each under its own release.

The samples were cut after three points. Their digests are those of Python 3.11.
"""

import sys

import pmdyn as pm
from pmdyn import steady_state

LEFT = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.25)
AXES = {"band": [pm.Lorentzian(0.3, 2.0), pm.WideBand(0.3)], "gate": [-0.2, 0.3]}


def point(band, gate):
    leads = {"L": LEFT, "R": pm.Lead(band, T=0.5, mu=-0.25)}
    return steady_state(pm.Model(pm.System([[gate]]), leads))


if __name__ == "__main__":
    pm.sweep(point, AXES, checkpoint=sys.argv[1])
