"""Finding and reading YAML configs."""

import os
import re
from pathlib import Path
from typing import Any

import yaml

from sno.errors import SnoError, suggestion
from sno.formats.text import read_text, require_file

MAX_CONFIG_BYTES = 200_000
MAX_CONFIG_VALUES = 50_000
MAX_CONFIG_DEPTH = 30

_TAG = "tag:yaml.org,2002:"
_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_configs() -> dict[str, Path]:
    """The configs that come with sno, by names such as `poisson` and `gallery/burgers`."""
    folder = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
    return {
        path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.yaml"))
    }


def config_path(path_or_name: str | Path) -> Path:
    """The user's file if there is one, or else the shipped config of that name."""
    path = Path(path_or_name).expanduser()
    if path.exists() and not path.is_dir():
        return path
    shipped = shipped_configs()
    name = path.as_posix()
    for candidate in (name, f"gallery/{name}"):
        if candidate in shipped:
            return shipped[candidate]
    if path.is_dir():
        return require_file(path)
    # `poisson.yaml` is not taken for the shipped one: it may be the user's own, in another folder.
    hint = suggestion(name.removeprefix("configs/").removesuffix(".yaml"), shipped)
    raise SnoError(f"{path}: no such file, and no shipped config has that name. {hint}")


def read_config(path_or_name: str | Path) -> tuple[str, dict[str, Any]]:
    """The config's name, which is its file's stem, and its contents."""
    path = config_path(path_or_name)
    text = read_text(path, MAX_CONFIG_BYTES).replace("\xa0", " ")  # text pasted from a web page
    try:
        config = yaml.load(text, _ConfigLoader)
    except yaml.MarkedYAMLError as error:
        raise SnoError(f"{path}, {_explain(error, text)}") from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:  # a value at odds with its tag
        raise SnoError(f"{path} is not a valid config: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise SnoError(f"{path} is nested deeper than the limit of {MAX_CONFIG_DEPTH} levels.") from None
    if not isinstance(config, dict):
        found = "is empty" if config is None else "does not hold `key: value` lines"
        raise SnoError(f"{path} {found}. A config starts with a `problem:` block.")
    problem = config.get("problem")
    _find_beside(problem.get("domain") if isinstance(problem, dict) else None, path.parent)
    return path.stem, config


def _find_beside(entries: Any, folder: Path) -> None:
    """A domain's file that is not where the command runs is looked for beside the config."""
    for key, value in entries.items() if isinstance(entries, dict) else ():
        if key not in ("mesh", "file", "polygon") or not isinstance(value, str):
            _find_beside(value, folder)
        elif not os.path.exists(value) and os.path.isfile(folder / value):
            entries[key] = str(folder / value)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    mark = error.problem_mark or error.context_mark
    number = mark.line if mark else 0
    line = text.split("\n")[number]
    if "\t" in line and isinstance(error, yaml.scanner.ScannerError):
        return f"line {number + 1}: YAML does not allow a tab here. Use spaces."
    message = f"line {number + 1}: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context} on line {error.context_mark.line + 1})"
    if isinstance(error, yaml.constructor.ConstructorError):
        return f"{message}."
    return (
        f"{message}. Check the indentation and brackets, and quote text that holds `:`, `,` or a leading `*`."
    )


def _refusal(problem: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.constructor.ConstructorError(problem=problem, problem_mark=node.start_mark)


class _ConfigLoader(yaml.SafeLoader):
    """YAML without its traps: keys are strings and unique, and numbers are decimal."""

    yaml_implicit_resolvers = {
        first: [(tag, form) for tag, form in forms if tag.removeprefix(_TAG) in ("bool", "null", "merge")]
        for first, forms in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_document(self, node: yaml.Node) -> Any:
        # Walking through aliases counts the values as they will be after expansion.
        pending, count = [(node, 0)], 1
        while pending:
            current, depth = pending.pop()
            children = []
            if isinstance(current, yaml.MappingNode):
                self._check_keys(current)
                children = [value for _, value in current.value]
            elif isinstance(current, yaml.SequenceNode):
                children = current.value
            count += len(children)
            if depth > MAX_CONFIG_DEPTH or count > MAX_CONFIG_VALUES:
                limits = f"{MAX_CONFIG_VALUES} values or {MAX_CONFIG_DEPTH} levels"
                raise _refusal(f"the config expands to more than the limit of {limits}", current)
            pending += [(child, depth + 1) for child in children]
        return super().construct_document(node)

    @staticmethod
    def _check_keys(mapping: yaml.MappingNode) -> None:
        lines: dict[str, int] = {}
        for key, _ in mapping.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _refusal("a key must be a plain name", key)
            if key.value in lines:
                raise _refusal(
                    f"'{key.value}' is given twice, first on line {lines[key.value]}. Keep one", key
                )
            lines[key.value] = key.start_mark.line + 1
            if key.tag != _TAG + "merge":
                key.tag = _TAG + "str"


_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_FLOAT = rf"[-+]?(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?$"
_ConfigLoader.add_implicit_resolver(_TAG + "int", re.compile(rf"[-+]?{_DIGITS}$"), list("-+0123456789"))
_ConfigLoader.add_implicit_resolver(_TAG + "float", re.compile(_FLOAT), list("-+.0123456789"))
_ConfigLoader.add_constructor(_TAG + "int", lambda _, node: int(node.value))
_ConfigLoader.add_constructor(_TAG + "float", lambda _, node: float(node.value.lower().replace("d", "e")))
