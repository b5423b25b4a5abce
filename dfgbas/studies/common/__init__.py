"""What the studies share: campaigns, skies, maps, simulated flights and text tables."""
