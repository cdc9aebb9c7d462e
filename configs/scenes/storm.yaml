# A STORM acquisition as it comes: imperfect optics, and a cell that glows by itself.
frames: 1500
width_px: 96
height_px: 96
pixel_size_nm: 107
seed: 10

structure: tubes
bundles: 3
density_per_um2: 0.15
thickness_nm: 500        # z runs from -250 to 250 nm, so spots differ in focus
photons: 3000
on_frames: 3
mid_frame_switching: true
drift_nm: 120

background: 40
cell: 30
fibres: 40
granules: 60
bleach_frames: 1500
background_drifts: true
flicker: 0.02
laser_on_frame: 10

psf: pupil
oblique_astigmatism_rad: 0.1
coma_y_rad: 0.1
spherical_rad: 0.1

camera: emccd
adu_per_photon: 6
