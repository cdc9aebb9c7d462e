"""What the longer commands do, apart from their flags in `commands`, so that their --help loads no numpy."""
