import numpy as np
import pytest
import torch

from sno.errors import SnoError
from sno.inputs.samples import Samples


def test_lists_become_arrays_and_tensors_stay_tensors():
    plain = Samples([0, 1, 2], [3, 4, 5])
    assert plain.points.shape == (3, 1) and plain.values.dtype == np.float64
    assert plain.batch is None and not plain.holds_tensors
    values = torch.ones(4, 3, requires_grad=True)
    tracked = Samples([0, 1, 2], values)
    assert tracked.values is values and tracked.batch == 4 and tracked.holds_tensors
    assert Samples(np.zeros((5, 3, 2)), [1, 2, 3]).batch == 5


def test_a_grid_lists_its_nodes_in_the_order_of_the_values():
    samples = Samples.on_grid([[1, 2, 3], [4, 5, 6]], x=[0, 1], t=0.5, y=[7, 8, 9])
    assert samples.batch is None
    assert samples.points[4].tolist() == [1, 0.5, 8] and samples.values[4] == 5
    assert Samples.on_grid(np.ones((4, 1, 3)), t=[0], x=[0, 1, 2]).batch == 4


@pytest.mark.parametrize(
    "points, values, cause",
    [
        ([0, 1, 2], [1, 2], "shape"),
        (np.zeros((2, 3, 1)), np.zeros((4, 3)), "same number of instances"),
        ([0, 1], [1, np.nan], r"NaN.*values.*\[1\]"),
        ([0, np.inf], [1, 2], "infinity.*points"),
        ([0, 1], np.ma.array([1, 2], mask=[True, False]), "NaN"),
        ([0, 1], [1j, 2], "complex"),
        ([[0, 1], [2]], [1, 2], "rectangular"),
        ([0, 1], ["a", "b"], "text"),
        ([], [], "empty"),
        (0, 1, "shape"),
    ],
)
def test_faults_name_the_file(points, values, cause):
    with pytest.raises(SnoError, match=f"f.csv.*{cause}"):
        Samples(points, values, origin="f.csv")


def test_a_transposed_grid_is_refused():
    with pytest.raises(SnoError, match="order of the array"):
        Samples.on_grid(np.ones((3, 2)), t=[0, 1], x=[0, 1, 2])
