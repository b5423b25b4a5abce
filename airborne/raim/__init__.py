"""Batch carrier-phase RAIM, which needs no ground station (Joerger et al.). Equation numbers are theirs."""
