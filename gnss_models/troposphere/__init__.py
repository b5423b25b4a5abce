"""Troposphere models. Equation and table numbers are those of Collins 1999. Heights are above sea level."""
