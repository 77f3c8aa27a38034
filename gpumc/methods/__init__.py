"""Where to resample, when to stop and what to conclude: one algorithm a file, one protocol."""
