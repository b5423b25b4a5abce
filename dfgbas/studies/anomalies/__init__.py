"""A site's bounds on ducts and weather walls."""
