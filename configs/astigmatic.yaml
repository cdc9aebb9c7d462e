# One astigmatic 3D experiment, kept beside its data so that the whole analysis is
#
#   adcg localize --config astigmatic.yaml
#
# Paths are relative to this file. First measure the PSF:
#
#   adcg calibrate psf beads.tif --z-step 10 --pixel-size 100 -o psf.npz

movie: cell1_MMStack_Pos0.ome.tif   # the first part of a Micro-Manager series stands for all
output: cell1.locs.hdf5             # the suffix picks the format: this one opens in Picasso
psf: psf.npz                        # also gives the pixel size, if the movie has none

steps:
  - drift
  - render: {z_range_nm: [-400, 400]}
