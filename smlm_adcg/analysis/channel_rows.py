"""The rows of each colour channel of a table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .points import CHANNEL_COLUMNS, channels_of


def rows_by_channel(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """A mask for each, by names such as "channel 2", in the order in which they appear. Empty for a single channel."""
    codes = channels_of(table)
    if codes is None:
        return {}
    labels = table[next(name for name in table.columns if str(name).strip().casefold() in CHANNEL_COLUMNS)]
    masks = [codes == code for code in range(codes.max() + 1)]
    return {f"channel {labels.iloc[rows.argmax()]}": rows for rows in masks}
