"""Named arrays in NumPy, MATLAB and JSON files."""
