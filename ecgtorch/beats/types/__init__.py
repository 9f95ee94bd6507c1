"""The AAMI class of each beat."""
