# A map from the positions of the moving channel to those of the fixed one. Apply it with `adcg register`.
# With (u, v) = (position - centre) / scale, `x` and `y` are the factors of 1, u, v, uu, uv, vv, uuu, uuv, uvv, vvv.
format: smlm-adcg-transform
version: 1
unit: nm
model: affine
centre: [12496.305041216601, 9790.169737077058]
scale: 9532.171166446324
x: [12376.305041216594, 9532.171166446335, 3.1860090963120604e-12]
y: [9790.169737077053, -5.070070191670212e-12, 9532.171166446326]
z_shift_nm: null
n_beads: 20
left_out_error: 0.0
map_error: 0.0
beads_box: [4951.857148, 257.998571, 15088.895786, 19064.342333]
field: null
fixed_size: {}
warnings: []
