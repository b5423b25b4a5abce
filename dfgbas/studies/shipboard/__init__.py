"""Availability of carrier-phase landings on a ship."""
