"""Where pixels lie on the Earth, and the output lattice."""
