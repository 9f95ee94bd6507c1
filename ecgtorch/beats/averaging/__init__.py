"""A typical beat: the median of a record, a signal average, or the mean of every few seconds."""
