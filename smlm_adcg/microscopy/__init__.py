"""From frames to emitters: the camera, the PSF, the background, and the fit."""
