"""Looking into a network: its last features, and the samples that matter to its answer."""
