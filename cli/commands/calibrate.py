"""`adcg calibrate`: the group of commands that measure the microscope."""

import click

from .calibrate_instrument import camera, psf

EXAMPLES = """\b
Examples:
  adcg calibrate camera dark.tif lit.tif -o camera.npz
  adcg calibrate psf beads.tif --z-step 10 --pixel-size 100 -o psf.yaml
"""


@click.group("calibrate", epilog=EXAMPLES, commands=[psf, camera])
def command() -> None:
    """Measure sCMOS camera maps or an astigmatic PSF."""
