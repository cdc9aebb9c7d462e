"""What the commands do, apart from their flags in `commands`, so that --help loads no pandas, scipy or numba."""
