"""The checks that each raw recording passes before a model gets it."""
