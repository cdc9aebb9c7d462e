# Tubes that rise and dive, seen through a cylindrical lens. beads.yaml is this microscope's calibration stack:
#   adcg simulate configs/scenes/beads.yaml
#   adcg calibrate psf beads.tif --z-step 10 --pixel-size 100 -o psf.npz
#   adcg simulate configs/scenes/astigmatic.yaml
#   adcg localize astigmatic.tif --psf psf.npz
#   adcg evaluate astigmatic.locs.csv astigmatic.truth.csv
frames: 1000
width_px: 128
height_px: 128
pixel_size_nm: 100
seed: 7

structure: tubes
bundles: 3
density_per_um2: 0.1
thickness_nm: 800        # z runs from -400 to 400 nm
photons: 4000
background: 30

psf: astigmatic
sigma_nm: 120            # each axis's width at its own focus
focal_offset_nm: 300     # x is sharpest at z = -300 nm, y at +300 nm
focal_depth_nm: 400      # a width has grown by √2 this far from its focus
# psf_file: psf.npz      # with `psf: measured`, in place of the three keys above

adu_per_photon: 2.2
