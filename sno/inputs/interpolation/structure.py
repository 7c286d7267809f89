"""Finds the grid in a list of points: the coordinates that are axes, and the scattered rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from sno.inputs.interpolation.repeats import check_agreement, label_rows, label_values, wrapped
from sno.inputs.interpolation.sites import Coordinate


@dataclass(frozen=True)
class Structure:
    """Points as the product of some axes and, if any columns are left, one set of scattered points."""

    axes: dict[int, np.ndarray]  # column -> ascending nodes
    scattered: np.ndarray | None = None  # (m, the other columns)
    index: np.ndarray | None = None  # (*axes, [m]) places in the user's list; None for C order


def ordered_grid(axes: dict[int, np.ndarray], coordinates: Sequence[Coordinate]) -> Structure | None:
    """The structure of a C-order grid whose axes can be used as they are."""
    for column, nodes in axes.items():
        coordinate = coordinates[column]
        if (np.diff(nodes) <= 1e-13 * coordinate.length).any() or wrapped(nodes, coordinate) is not nodes:
            return None
    return Structure(axes)


def find_structure(points: np.ndarray, values: Tensor, coordinates: Sequence[Coordinate]) -> Structure:
    """The structure of (n, d) points in any order. Repeats are dropped, if their (rows, n) values agree."""
    axes = _c_order_axes(points)
    if axes is not None and (structure := ordered_grid(axes, coordinates)):
        return structure
    within = np.stack([wrapped(*pair) for pair in zip(points.T, coordinates, strict=True)], 1)
    labels = _labels(within, coordinates, loosely=False)
    structure, twins = _factor(within, labels)
    if structure.scattered is not None and not np.array_equal(
        joined := _labels(within, coordinates, loosely=True), labels
    ):
        loose, loose_twins = _factor(within, joined)
        if len(loose.axes) > len(structure.axes):
            structure, twins = loose, loose_twins
    check_agreement(points, values, twins, coordinates)
    return structure


def _c_order_axes(points: np.ndarray) -> dict[int, np.ndarray] | None:
    """The axes, if the points are exactly their C-order product. This needs no sorting."""
    axes, block = {}, len(points)
    for column, values in enumerate(points.T):
        stride = int((values[:block] != values[0]).argmax()) or block
        nodes = values[:block:stride].copy()
        if block % stride or (values.reshape(-1, len(nodes), stride) != nodes[:, None]).any():
            return None
        axes[column], block = nodes, stride
    return axes if block == 1 else None


def _labels(points: np.ndarray, coordinates: Sequence[Coordinate], loosely: bool) -> list[np.ndarray]:
    return [label_values(points[:, column], one.length, loosely) for column, one in enumerate(coordinates)]


def _factor(points: np.ndarray, labels: list[np.ndarray]) -> tuple[Structure, np.ndarray]:
    """The structure, and each point's first occurrence."""
    _, firsts, inverse = np.unique(label_rows(labels), return_index=True, return_inverse=True)
    points, labels = points[firsts], [column[firsts] for column in labels]
    axes, rest, count = {}, list(range(len(labels))), len(firsts)
    for column, own in enumerate(labels):
        size, others = own.max() + 1, [labels[other] for other in rest if other != column]
        if count % size == 0 and (not others or size * (label_rows(others).max() + 1) == count):
            # The mean of equal numbers can differ from them in the last bit; offsets from one cannot.
            nodes = points[np.unique(own, return_index=True)[1], column]
            axes[column] = nodes + np.bincount(own, points[:, column] - nodes[own]) / np.bincount(own)
            rest.remove(column)
            count //= size
    keys = [labels[column] for column in axes] + ([label_rows([labels[one] for one in rest])] if rest else [])
    places = np.empty([key.max() + 1 for key in keys], np.int64)
    places[tuple(keys)] = np.arange(len(firsts))
    scattered = points[places.reshape(-1, count)[0]][:, rest] if rest else None
    return Structure(axes, scattered, firsts[places]), firsts[inverse]
