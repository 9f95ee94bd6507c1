"""Exporting models, and running exported files."""
