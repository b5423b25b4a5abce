"""Simulated constellation, flight, atmosphere and receivers."""
