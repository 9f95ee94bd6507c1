"""Studies: records in, plain results out."""
