"""Recorded files through the ground station and the airborne side, into a run folder."""
