"""The flags that `adcg sysid` and `adcg complete` share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import click

PATH = click.Path(path_type=Path)

_OPTIONS = (
    click.option("--method", type=str.lower, metavar="adcg|cgm|gf", help="The solver's variant.  [default: adcg]"),
    click.option("--tau", type=float, help="The bound on the total weight.  [default: automatic]"),
    click.option("--iterations", type=int, metavar="N", help="Each adds at most one source.  [default: chosen]"),
    click.option("--config", type=PATH, metavar="FILE.yaml", help="Settings under the flags' names. Flags beat them."),
    click.option("-o", "--output", type=PATH, metavar="MODEL", help="Save the model, as .json or .npz."),
    click.option("--model", type=PATH, metavar="MODEL", help="Use a saved model, and fit nothing."),
    click.option("--predictions", type=PATH, metavar="FILE.csv", help="Write the model's predictions."),
    click.option(
        "--plot",
        type=PATH,
        is_flag=False,
        flag_value="iterations.png",
        metavar="[FILE]",
        help="Draw the test score of all three variants, as .png, .pdf or .svg.  [default name: iterations.png]",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the results as JSON."),
    click.option("--overwrite", is_flag=True, help="Replace existing files."),
    click.option("-q", "--quiet", is_flag=True, help="Show no progress."),
)


def shared_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function
