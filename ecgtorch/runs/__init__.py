"""Training from a Hydra config: a run's folder, resuming, folds and sweeps."""
