"""Databases and the user's own data. Each lists its records with their labels or annotations."""
