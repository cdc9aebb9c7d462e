# Tubes through 1.4 µm of depth, seen through a double-helix mask. helix-beads.yaml is its calibration stack:
#   adcg simulate configs/scenes/helix-beads.yaml
#   adcg calibrate psf helix-beads.tif --z-step 20 -o psf.npz
#   adcg simulate configs/scenes/helix.yaml
#   adcg localize helix.tif --psf psf.npz
#   adcg evaluate helix.locs.csv helix.truth.csv
frames: 1000
width_px: 96
height_px: 96
seed: 12

structure: tubes
bundles: 3
density_per_um2: 0.05
thickness_nm: 1400
photons: 6000
background: 30

psf: pupil
phase_mask: double-helix
spherical_rad: 0.1

adu_per_photon: 2.2
