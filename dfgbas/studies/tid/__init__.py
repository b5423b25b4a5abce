"""A site's travelling ionospheric disturbances."""
