"""Looking into a result: a network's features and attributions, one recording in detail, and how a beat differs."""
