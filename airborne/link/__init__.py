"""Received message bytes to the station data, corrections and raw ranges that an epoch may use."""
