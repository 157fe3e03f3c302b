"""What a figure draws outside its axes."""

import numpy as np
from matplotlib.collections import PathCollection, QuadMesh


def _points(artist):
    """Return all the points that an artist draws, in pixels."""
    if isinstance(artist, PathCollection):
        return artist.get_offset_transform().transform(np.ma.filled(artist.get_offsets(), np.nan))
    if isinstance(artist, QuadMesh):
        corners = [artist.get_coordinates().reshape(-1, 2)]
    else:
        paths = artist.get_paths() if hasattr(artist, "get_paths") else [artist.get_path()]
        corners = [path.vertices for path in paths]
    return artist.get_transform().transform(np.concatenate([np.empty((0, 2)), *corners]))


def clipped(figure):
    """Name each line, point, bar or band that passes an edge of its panel by more than a pixel."""
    marks = []
    for axes in figure.axes:
        # Limits that follow the data are settled only when they are asked for.
        axes.get_xlim()
        low, high = axes.bbox.padded(1).get_points()
        for artist in (*axes.lines, *axes.collections, *axes.patches):
            points = _points(artist)
            if ((points < low) | (points > high)).any():
                marks.append(f"{type(artist).__name__} {artist.get_label()}")
    return marks
