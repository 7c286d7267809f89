import numpy as np
import pytest

from sno.evaluation.cache import cache_folder, cached, solved_and_checked


@pytest.fixture
def counter():
    calls = []

    def compute():
        calls.append(1)
        return {"calls": np.array(len(calls))}

    return compute


def test_references_are_computed_once_for_each_setting(counter):
    assert [cached(counter, seed)["calls"] for seed in (0, 0, 1, 0)] == [1, 1, 2, 1]
    assert [path.suffix for path in cache_folder().iterdir()] == [".npz", ".npz"]


@pytest.mark.parametrize("kept", [0, 3, 100])
def test_a_damaged_file_is_computed_again(counter, kept):
    cached(counter)
    (path,) = cache_folder().iterdir()
    path.write_bytes(path.read_bytes()[:kept])
    assert [cached(counter)["calls"] for _ in range(2)] == [2, 2]


def test_an_unusable_folder_only_costs_time(counter, tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert cached(counter)["calls"] == 1
    assert "XDG_CACHE_HOME" in capsys.readouterr().err


def test_the_own_error_compares_with_twice_the_resolution():
    values, error = solved_and_checked(lambda part, fineness: np.full((5, 3), 3.0 + fineness)[part], 5, 2)
    assert values.tolist() == 5 * [[4, 4, 4]]
    assert error == pytest.approx(1 / 5)
