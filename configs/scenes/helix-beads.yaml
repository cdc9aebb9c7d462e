# A z-stack of beads for `adcg calibrate psf`, through the optics of helix.yaml.
frames: 91               # planes; the middle one is z = 0
z_step_nm: 20
tilt_nm: 100             # the coverslip is not level
width_px: 168
height_px: 112
seed: 13

density_per_um2: 0
fiducials: 6
fiducial_photons: 50000
background: 10

psf: pupil
phase_mask: double-helix
spherical_rad: 0.1

adu_per_photon: 2.2
