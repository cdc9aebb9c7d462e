# The record of one run of `adcg localize`. Give it as --config to repeat the run.
# A setting that is null was not given. The values that were used instead are under run: calibration.
movie: movie.tif
output: movie.locs.csv
pixel_size_nm: 100.0
frames: null
roi: null
channel: null
position: null
allow_truncated: false
offset_adu: null
adu_per_photon: null
emccd: false
camera_maps: null
camera_origin: null
sigma_nm: null
psf: null
method: adcg
loss: poisson
false_spots_per_megapixel: 0.5
min_decrease: null
steps: []
run:
  format: 1
  version: 0.1.2
  sources:
    pixel_size_nm: movie metadata
    frames: default
    roi: default
    channel: default
    position: default
    allow_truncated: default
    offset_adu: estimated
    adu_per_photon: estimated
    emccd: default
    camera_maps: default
    camera_origin: default
    sigma_nm: estimated
    psf: default
    method: default
    loss: default
    false_spots_per_megapixel: default
    min_decrease: default
  movie:
    format: ImageJ TIFF
    dtype: uint16
    pixel_size_nm: 100.0
    n_frames: 70
    width_px: 16
    height_px: 16
  calibration:
    sigma_px: 1.1933
    width_spread: 0.0
    light_in_tails: 0.0
    psf_misfit: 0.0002
    noise_slope: 2.9371
    noise_intercept: -352.1
    offset_adu: 119.88
    adu_per_photon: 2.9371
    min_decrease: 12.307
    min_decrease_for_bright_sources: 5.6005
    typical_photons: 1295.4
    photon_spread: 0.3941
    photons_estimated: true
    bad_pixels: 0
  photon_counts: estimated
  warnings: []
  identity:
    version: 0.1.2
    pixels: 67134c8d97ac6116
    files: 93fba8fcee64dc7b
    settings: 4b851c2d0e383bbd
  table:
    format: thunderstorm
    rows: 35
    frames: 70
    bytes: 2130
    crc32: 1012483756
