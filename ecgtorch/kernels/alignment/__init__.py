"""The alignment operator behind soft-DTW and the matching of arcs, with its three back ends."""
