# The record of one run of `adcg localize`. Give it as --config to repeat the run.
# A setting that is null was not given. The values that were used instead are under run: calibration.
movie: movie.tif
output: part2.csv
shard: 2/2
pixel_size_nm: 100.0
frames: null
roi: null
channel: null
position: null
all_planes: false
allow_truncated: false
offset_adu: null
adu_per_photon: null
emccd: false
camera_maps: null
camera_origin: null
sigma_nm: null
psf: null
z_scale: 1.0
method: adcg
loss: poisson
false_spots_per_megapixel: 0.5
min_decrease: null
blinks: false
steps: []
run:
  format: 1
  version: 0.2.0
  sources:
    pixel_size_nm: movie metadata
    frames: default
    roi: default
    channel: default
    position: default
    all_planes: default
    allow_truncated: default
    offset_adu: estimated
    adu_per_photon: estimated
    emccd: default
    camera_maps: default
    camera_origin: default
    sigma_nm: estimated
    psf: default
    z_scale: default
    method: default
    loss: default
    false_spots_per_megapixel: default
    min_decrease: default
    blinks: default
  movie:
    format: ImageJ TIFF
    dtype: uint16
    pixel_size_nm: 100.0
    n_frames: 70
    width_px: 16
    height_px: 16
  calibration:
    sigma_px: 1.1851
    width_spread: 0.0
    light_in_tails: 0.0
    stretch_spread: 0.0
    out_of_round: 0.0
    psf_misfit: 0.0002
    noise_slope: 3.0436
    noise_intercept: -372.04
    offset_adu: 122.24
    adu_per_photon: 3.0436
    min_decrease: 12.321
    min_decrease_for_bright_sources: 6.8657
    frames_per_blink: 1.0
    moving_share: 0.0
    typical_photons: 1216.9
    photon_spread: 0.35234
    photons_estimated: true
    bad_pixels: 0
  photon_counts: estimated
  warnings:
  - There are too few frames, or too little contrast in them, to measure the camera's gain. Positions are sound. For true photon counts, give --offset and --adu-per-photon.
  identity:
    version: 0.2.0
    pixels: 67134c8d97ac6116
    files: 93fba8fcee64dc7b
    settings: 4b851c2d0e383bbd
  table:
    format: thunderstorm
    rows: 17
    frames: 35
    bytes: 1516
    crc32: 2013327920
