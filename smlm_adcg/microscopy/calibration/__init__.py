"""Learning the camera, the PSF and the priors from a movie, and saying what is wrong with it."""
