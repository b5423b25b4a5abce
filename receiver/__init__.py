"""One receiver's data, from bytes to smoothed and screened ranges. The files here are what its folders share."""
