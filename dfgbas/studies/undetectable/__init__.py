"""How many satellites one front can hit unseen."""
