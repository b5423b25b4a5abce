"""The noise that was measured at a site, as settings: site.toml."""
