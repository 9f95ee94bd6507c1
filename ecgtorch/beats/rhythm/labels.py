"""The rhythms that are told apart, with their names."""

#: What the network labels.
LABELS = ("vf", "vt", "af", "flutter", "svt", "block", "paced", "noise")
