"""Limits of double precision that all layers share."""

TINY = 1e-300  # stands in for zero under a division or a logarithm
ALMOST_ONE = 1 - 1e-16  # the largest share whose complement has a logarithm
WHOLE = 1e-9  # a count worked out in floats is this near a whole number only by rounding
