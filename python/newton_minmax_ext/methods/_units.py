"""The constants of the automatic tolerance, for one solve and for a stack."""

# The tolerance for a problem whose length and force are about 1.
PLAIN_TOL = 1e-8
# A residual is accurate at this share of the problem's own scale. The steps aim at PLAIN_TOL of it,
# so a scale above PLAIN_SCALE changes nothing.
ACCURATE, PLAIN_SCALE = 1e-7, 0.1
# The slope at a point is taken over this share of its length.
PROBE = 1e-6
