"""The sizes of a system's unknowns beside one another, as far as its equations show them."""

import math

import numpy as np

from sno.problem.statement import Problem

_ALIKE = 30.0  # a weak coupling says little about sizes, so smaller ratios than this count as none


def balanced_units(problem: Problem) -> dict[str, float]:
    """Those that bring each equation's terms closest to one size. The first unknown's is 1."""
    count, domain, rows, sizes = len(problem.unknowns), problem.domain, [], []
    rates = [2 / domain.half_length(name) for name in problem.coordinates]
    for equation, entries in enumerate(problem.typical.frozen.entries):
        for unknown, terms in entries.items():
            size = sum(abs(slope) * math.prod(map(pow, rates, orders)) for orders, slope in terms.items())
            if 0 < size < math.inf:  # size * unit = the equation's own size
                rows.append(np.eye(2 * count)[unknown] - np.eye(2 * count)[count + equation])
                sizes.append(-math.log10(size))
    powers = np.linalg.lstsq(np.reshape(rows, (-1, 2 * count))[:, 1:], np.array(sizes))[0][: count - 1]
    powers = np.where(abs(powers) > math.log10(_ALIKE), powers.round(), 0)
    return dict(zip(problem.unknowns, [1.0, *(10.0**powers).tolist()], strict=True))
