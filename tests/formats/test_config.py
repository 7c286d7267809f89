import pytest

from sno.errors import SnoError
from sno.formats.config import config_path, read_config, shipped_configs


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "mine.yaml"
    path.write_bytes(text.encode(encoding))
    return read_config(path)


def test_numbers_are_read_as_people_mean_them(tmp_path):
    name, config = load(tmp_path, "a: [1e-3, 1.0D-3, -2E4, .5, 010, 10_000, 1:30, 2*pi]\r\n", "utf-16")
    assert name == "mine"
    assert config == {"a": [0.001, 0.001, -20000.0, 0.5, 10, 10000, "1:30", "2*pi"]}
    assert isinstance(config["a"][4], int)


def test_keys_stay_strings(tmp_path):
    _, config = load(tmp_path, "on: true\nno: off\ny: 1\nnull: ~\n")
    assert config == {"on": True, "no": False, "y": 1, "null": None}


def test_anchors_and_merges_work(tmp_path):
    _, config = load(tmp_path, "a: &a {at: x = 0, gives: u}\nb: {<<: *a, at: x = 1}\n")
    assert config["b"] == {"at": "x = 1", "gives": "u"}


ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 29))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: 'a' is given twice, first on line 1"),
        ("a:\n\tb: 1\n", "line 2: .*tab"),
        ("a: [1, 2\nb: 3\n", "line 2: .*brackets"),
        (ALIAS_BOMB, "expands to more"),
        ("a: &a [*a]\n", "expands to more"),
        ("a: " + "[" * 1000, "nested deeper"),
        ("- 1\n", "key: value"),
        ("# nothing\n", "is empty"),
        ("a: !!python/name:os.getcwd\n", "constructor"),
        ("a: !!int one\n", "not a valid config"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_config_gets_one_message(tmp_path, text, cause):
    with pytest.raises(SnoError, match=f"mine.yaml.*{cause}"):
        load(tmp_path, text)


def test_shipped_configs_are_found_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "poisson").mkdir()
    assert config_path("poisson").parts[-2:] == ("configs", "poisson.yaml")
    assert config_path("burgers") == config_path("gallery/burgers")
    assert all("problem" in read_config(name)[1] for name in shipped_configs())
    with pytest.raises(SnoError, match="Did you mean 'poisson'"):
        config_path("poison")
