import subprocess
import sys

from lightning import LightningModule

SCRIPT = """
import sys
from sno.cli import main
assert not main(["solve", "reaction_diffusion", "--set", "f=x", "--set", "left=0", "--set", "right=1",
                 "--out", "u.csv"])
assert not main(["solve", "poisson", "--set", "f=1", "--set", "boundary=0", "--set", "geometry=square.csv"])
print(*sys.modules)
"""
SLOW = {"lightning", "torchmetrics", "matplotlib", "wandb", "jsonargparse", "pytorch_optimizer", "pandas"}
SLOW |= {"skfem", "netgen", "onnx", "onnxruntime", "scipy.stats", "torch._dynamo", "sno.training"}


def test_a_solve_imports_nothing_that_only_training_or_pictures_need(tmp_path):
    (tmp_path / "square.csv").write_text("x,y\n-0.5,-0.5\n0.5,-0.5\n0.5,0.5\n-0.5,0.5\n")
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True, capture_output=True)
    imported = set(run.stdout.decode().splitlines()[-1].split())
    assert "torch" in imported and imported & SLOW == set()


def test_the_stages_are_lightning_modules_with_the_weights_of_a_loaded_model():
    import sno
    from sno.models.encoder import FunctionEncoder
    from sno.models.operator import OperatorTransformer

    loaded = sno.load("reaction_diffusion").operator
    encoder = FunctionEncoder(loaded.problem, loaded.settings)
    encoder.load_state_dict(loaded.encoder.state_dict())
    operator = OperatorTransformer(encoder, loaded.settings)
    assert isinstance(encoder, LightningModule) and isinstance(operator, LightningModule)
    assert list(operator.state_dict()) == list(loaded.state_dict())
