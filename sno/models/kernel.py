"""Regression with a Gaussian kernel, whose widths and ridge are those that predict left-out rows best."""

import math

import numpy as np
import torch
from torch import Tensor

_WIDTHS = (math.log(0.05), math.log(50.0))  # for inputs from -1 to 1
_RIDGES = (math.log(1e-13), math.log(1e-2))
_STARTS = ((2.0, 1e-9), (0.6, 1e-6))  # a width and a ridge, for a gentle function and for a sharp one


def kernel(points: Tensor, centres: Tensor) -> Tensor:
    """exp(-|x - c|²), (points, centres), through one product."""
    own, theirs = points.square().sum(1, keepdim=True), centres.square().sum(1)
    return (points @ (2 * centres.T) - own - theirs).exp()


def regression(points: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Widths and weights with kernel(x / widths, points / widths) @ weights ≈ targets, in float64."""
    from scipy.optimize import minimize  # slow to import

    def matrix(logs: Tensor) -> Tensor:
        scaled = points / logs[:-1].exp()
        return kernel(scaled, scaled) + logs[-1].exp() * torch.eye(len(points), dtype=torch.float64)

    def left_out(values: np.ndarray) -> tuple[float, np.ndarray]:
        with torch.enable_grad():
            own = torch.linalg.inv(matrix(logs := torch.tensor(values, requires_grad=True)))
            errors = own @ targets / own.diagonal()[:, None]  # of each row, by a fit to the others (Rippa)
            loss = (errors.square().mean() + 1e-30).log()
            return float(loss.detach()), torch.autograd.grad(loss, logs)[0].numpy()

    count = points.shape[1]
    options = {"jac": True, "bounds": [_WIDTHS] * count + [_RIDGES], "options": {"maxfun": 30}, "tol": 1e-3}
    found = [minimize(left_out, np.log([width] * count + [ridge]), **options) for width, ridge in _STARTS]
    logs = torch.tensor(min(found, key=lambda one: one.fun).x)
    return logs[:-1].exp(), torch.linalg.solve(matrix(logs), targets)
