"""A cluster's colour, in plots and in the colour tables of brain images."""

from colorsys import hsv_to_rgb

import numpy as np

PALETTE: tuple[str, ...] = ("#3b6fb6", "#e8833a", "#3f9d6b", "#d1495b", "#8e6bbf", "#2bb3c0")
PALETTE += ("#e0b420", "#9c6644", "#e58bb8", "#8fb339", "#233d7a", "#7d2a5a")


def distinct_colours(k: int) -> np.ndarray:
    """Red, green and blue up to 255: the palette, and then hues and shades that never repeat.

    FreeSurfer tells labels apart by their colours alone.
    """
    steps = np.arange(len(PALETTE), max(k, len(PALETTE)))[:, None] * [0.618034, 0.754878, 0.569840]
    shades = np.reshape(
        [hsv_to_rgb(*hsv) for hsv in steps % 1 * [1, 0.5, 0.45] + [0, 0.35, 0.55]], (-1, 3)
    )
    codes = np.append(
        [int(name[1:], 16) for name in PALETTE], (255 * shades).astype(int) @ [65536, 256, 1]
    )
    order, ranks = codes.argsort(kind="stable"), np.arange(len(codes))
    codes[order] = np.maximum.accumulate(codes[order] - ranks) + ranks
    return (codes[:k, None] >> [16, 8, 0]) & 255
