"""Prepared examples on disk. Each record is prepared once for each preprocessing, whichever cohorts it is in."""
