# From a movie to a drift-corrected picture and a quality report, in one command.
#
#   adcg localize stack.tif --config figure.yaml
#
# The steps run in order, each on the result of those before it. The raw table, stack.locs.csv, is always kept;
# the result is stack.processed.csv, with stack.render.png and stack.report.html.

# pixel_size_nm: 100   # needed only if the movie holds none

steps:
  - filter: {uncertainty: ..30}   # nm
  - drift
  - filter: no_beads              # after drift, which may need them
  - link: {max_gap: 1}
  - render: {pixel_nm: 10}
  - report
