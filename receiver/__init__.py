"""One receiver's data: sources and decoders, the ephemeris store, slips, smoothing and channel monitors."""
