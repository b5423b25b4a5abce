"""Pure mathematics: GPS time, frames, signals, orbits, atmosphere, error models and least squares."""
