import pytest
import yaml

from sno.formats.config import read_config
from sno.solving.model import Model
from sno.training.quick import calibrated


@pytest.fixture(scope="session")
def sized():
    """A model with no network, from a gallery's name or from the text of a `problem` block."""

    def build(text, **more):
        config = {"problem": yaml.safe_load(text)} if "\n" in text else read_config(text)[1]
        return Model(calibrated(config | {"steps": {"operator": 0}} | more).requires_grad_(False))

    return build
