"""`adcg calibrate`: the group of commands that measure the microscope."""

import click

from .calibrate_channels import channels
from .calibrate_instrument import camera, psf

EXAMPLES = """\b
Examples:
  adcg calibrate camera dark.tif lit.tif -o camera.npz
  adcg calibrate psf beads.tif --z-step 10 --pixel-size 100 -o psf.npz
  adcg calibrate channels beads.left.csv beads.right.csv -o transform.yaml
"""


@click.group("calibrate", epilog=EXAMPLES, commands=[psf, camera, channels])
def command() -> None:
    """Measure a PSF, sCMOS camera maps, or the map between two colours."""
