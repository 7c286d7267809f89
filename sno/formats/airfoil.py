"""Airfoil coordinates, in Selig's layout or in Lednicer's."""

from pathlib import Path

import numpy as np

from sno.formats.names import spellings
from sno.formats.text import read_text


def airfoil_outline(path: Path, names: tuple[str, str]) -> np.ndarray | None:
    """The vertices (n, 2), or None for any other file.

    The first line is the airfoil's name, which may look like a header (`CLARK Y`) or a row (`NACA 0012`).
    """
    title, *rows = [line.split() for line in read_text(path).split("\n") if line.strip()] or [[]]
    try:
        points = np.array(rows, float).reshape(len(rows), 2)
    except ValueError:
        return None
    is_vertex = len(title) == 2 and not any(word[0].isalpha() for word in title)
    if len(points) < 4 or is_vertex or all(spellings(name, title) for name in names):
        return None
    if points[0].min() > 1 and points[0].sum() == len(points) - 1:  # Lednicer counts each side's points
        upper, lower = np.split(points[1:], [int(points[0, 0])])
        points = np.vstack([upper[::-1], lower[int((lower[0] == upper[0]).all()) :]])
    # From the trailing edge to the leading edge and back, in chords or in percent of the chord.
    chord = [points[0, 0], points[:, 0].min(), points[-1, 0]]
    is_airfoil = any(np.allclose(chord, [unit, 0, unit], atol=0.02 * unit) for unit in (1, 100))
    return points if is_airfoil and np.isfinite(points).all() else None
