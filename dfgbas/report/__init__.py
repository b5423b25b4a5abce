"""The flight-test report: a run folder in, one self-contained page and a KML track out."""
