import numpy as np
import pytest
import torch

import sno


@pytest.mark.parametrize(("size", "offset"), [(1, 0), (1e-6, 0), (5000, -3e6)])
@pytest.mark.parametrize("shared", [False, True])
def test_the_table_gives_the_series_own_values(size, offset, shared):
    random = np.random.default_rng(0)
    angles = np.linspace(0, 2 * np.pi, 7)[:-1]
    shapes = random.uniform(0.6, 1, (3, 6, 1)) * np.stack([np.cos(angles), np.sin(angles)], -1)
    solution = sno.load("poisson").solve(
        f=[1 / size**2, 0, -3 / size**2],
        boundary=f"sin(3 * (x - {offset}) / {size})",
        geometry=(shapes[0] if shared else shapes) * size + offset,
        finetune=False,
    )
    points = random.uniform(-1, 1, (3, 2000, 2)) * size + offset
    points[:, :3] = [[np.nan, 0], [np.inf, 0], [1e300, -1e300]]
    tabulated = solution(points)
    summed = solution(torch.tensor(points, requires_grad=True)).detach().numpy()  # gradients need the series
    assert np.isnan(tabulated[:, :3]).all() and 0.3 < np.isnan(tabulated).mean() < 0.8
    assert tabulated == pytest.approx(summed, abs=5e-5, nan_ok=True)
