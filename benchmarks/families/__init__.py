"""The random models of `calibration.py`. No truth here comes from a pseudomode run."""
