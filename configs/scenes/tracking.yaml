# Molecules that diffuse in a membrane, seen through a dual view.
frames: 600
width_px: 128
height_px: 96
pixel_size_nm: 110
seed: 11

density_per_um2: 0.1
thickness_nm: 200
photons: 1500
photons_spread: 0.2
on_frames: 10
mid_frame_switching: true
diffusion_nm: 120        # the step between frames,
smear_nm: 120            # and the travel within one

background: 20
seam_nm: 500             # a dark band between the two views
second_view: 1.8         # the right one has more background

psf: pupil
wavelength_nm: 580

adu_per_photon: 2.2
