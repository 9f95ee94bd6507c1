"""What all back ends of the search for arc tops share."""

#: A Gaussian is cut off this many σ from its centre, where it is under the rounding error of float32.
REACH = 6.0
#: Curvature under this share of the signal's range is rounding, not shape.
FLOOR = 1e-5
NEWTON_STEPS = 5
