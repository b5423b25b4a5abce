"""When and where there will be guidance, from geometry alone."""
