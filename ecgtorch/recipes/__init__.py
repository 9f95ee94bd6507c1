"""What only one shipped model's training needs: its mixtures, its simulated changes and its model-labelling."""
