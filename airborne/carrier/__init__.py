"""Carrier-phase relative navigation (Khanafseh 2011; Zhang 2018)."""
