"""Simulated approaches through ionosphere fronts."""
