"""Pictures of a validation instance for W&B: the prediction, the exact solution and the error."""

import time

import numpy as np
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.trainer.states import TrainerFn
from matplotlib.figure import Figure

from sno.models.trainable import FunctionEncoder, OperatorTransformer
from sno.sampling.data import SamplerDataModule
from sno.spaces.space import Space
from sno.training.loggers import Guard

SECONDS_BETWEEN_PICTURES = 60  # drawing one takes about half a second
CURVES = 4


class Pictures(Callback):
    """Draws at the end of a stage, and at validations before that if they are far enough apart."""

    def __init__(self, data: SamplerDataModule) -> None:
        self.data = data
        self.guard = Guard("The pictures' logger")
        self.drawn_at = time.monotonic()

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        loggers = [logger for logger in trainer.loggers if isinstance(logger, WandbLogger)]
        too_soon = time.monotonic() - self.drawn_at < SECONDS_BETWEEN_PICTURES
        if not (loggers and trainer.is_global_zero) or (too_soon and trainer.state.fn == TrainerFn.FITTING):
            return
        batch = next(iter(self.data.dataset("validation", batch_size=CURVES)))
        assert isinstance(pl_module, FunctionEncoder | OperatorTransformer)
        if isinstance(pl_module, FunctionEncoder):
            coefficients = pl_module.to_basis(pl_module.encode(batch.u))
        else:
            coefficients = pl_module(batch.instance)
        space = pl_module.space
        points = space.points(batch.instance)[0].reshape(*space.shape, -1)
        arrays = (
            values.detach().cpu().numpy()
            for values in (points, pl_module.basis.unknowns(coefficients)[:, 0], batch.u[:, 0])
        )
        self.guard(self._log, loggers, trainer.global_step, space, *arrays)
        self.drawn_at = time.monotonic()

    def _log(self, loggers: list[WandbLogger], step: int, space: Space, *arrays: np.ndarray) -> None:
        for logger in loggers:  # a figure each, since a logger may draw it on another thread
            logger.log_image(f"{self.data.stage}/prediction", [comparison(space, *arrays)], step=step)


def comparison(space: Space, points: np.ndarray, prediction: np.ndarray, exact: np.ndarray) -> Figure:
    """`points` is (*grid, coordinates) and belongs to the first instance; the values are (batch, *grid)."""
    figure = Figure(figsize=(11, 3.2), dpi=90)
    figure.subplots_adjust(left=0.06, right=0.96, bottom=0.15, top=0.85, wspace=0.35)
    fields = {"prediction": prediction, "exact": exact, "error": prediction - exact}
    names = space.problem.coordinates
    for panel, (title, values) in zip(figure.subplots(1, 3), fields.items(), strict=True):
        panel.set_title(title)
        if len(names) == 1:
            panel.plot(points[:, 0], values.T)
            panel.set(xlabel=names[0])
            continue
        nodes, across, up, to_scale = space.section(points)
        x, y, shown = points[..., across].flat[nodes], points[..., up].flat[nodes], values[0].flat[nodes]
        size = np.abs(shown if title == "error" else exact[0].flat[nodes]).max()
        colours = {"cmap": "PuOr_r" if title == "error" else "RdBu_r", "vmin": -size, "vmax": size}
        if nodes.ndim == 2:
            figure.colorbar(panel.pcolormesh(x, y, shown, shading="gouraud", **colours))
        else:
            figure.colorbar(panel.scatter(x, y, c=shown, s=14, **colours))
        panel.set(xlabel=names[across], ylabel=names[up])
        if to_scale:
            panel.set_aspect("equal")
    return figure
