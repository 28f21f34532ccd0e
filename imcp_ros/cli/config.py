"""`--config`: a verb's options from a YAML file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from imcp_ros.errors import ImcpError
from imcp_ros.signals.names import nearest

_LARGEST = 2**20


def _read(path: Path) -> list[tuple[str, Any]]:
    """The keys and values as text, since YAML's own guesses read `1e-2` and `no` wrongly."""
    import yaml

    if not path.is_file() or path.stat().st_size > _LARGEST:
        raise ImcpError(f"--config {path} is not a YAML file of options. Check its path.")
    try:
        root = yaml.compose(
            path.read_bytes().decode(_encoding(path)).expandtabs(2), yaml.BaseLoader
        )
    except UnicodeDecodeError:
        raise ImcpError(f"{path} is not Unicode text. Save it as UTF-8.") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ImcpError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if root is None:
        return []
    if not isinstance(root, yaml.MappingNode):
        raise ImcpError(f"{path} must hold lines of `option: value`, as in `alpha: 0.01`.")

    def text(node: Any, key: str) -> str:
        parts = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if not all(isinstance(part, yaml.ScalarNode) for part in parts):
            raise ImcpError(f"{path}: {key} must be a value, or a list of values.")
        return ",".join(part.value.strip() for part in parts)

    entries = []
    for key_node, node in root.value:
        key = text(key_node, "each key")
        values = node.value if isinstance(node, yaml.SequenceNode) else [node]
        entries.append((key, [text(value, key) for value in values]))
    return entries


def _encoding(path: Path) -> str:
    start = path.read_bytes()[:2]
    if start in (b"\xff\xfe", b"\xfe\xff"):
        return "utf-16"
    return "utf-16-le" if start[1:] == b"\0" else "utf-16-be" if start[:1] == b"\0" else "utf-8-sig"


def apply_config(parser: ArgumentParser, args: Namespace, path: Path) -> None:
    """Give each option that the command line left unset its value from the file."""
    actions = {
        flag[2:]: action
        for action in parser._actions
        for flag in action.option_strings
        if flag.startswith("--") and action.dest not in ("help", "config")
    }
    seen = set()
    for key, values in _read(path):
        name = key.lower().lstrip("-").replace("_", "-").replace(" ", "-")
        action = actions.get(name) or actions.get(name.removesuffix("s"))
        if action is None:
            raise ImcpError(f"{path}: there is no option '{key}'. {nearest(name, actions)}")
        if action.dest in seen:
            raise ImcpError(f"{path}: {key} is given twice. Keep one, with a list if need be.")
        seen.add(action.dest)
        repeatable = type(action).__name__ == "_AppendAction"
        if values in ([], [""], ["null"], ["~"]) or getattr(args, action.dest) is not None:
            continue
        try:
            converted = [action.type(v) if callable(action.type) else v for v in values]
        except ValueError:
            kind = "a whole number" if action.type is int else "a number, with a decimal point"
            raise ImcpError(f"{path}: {key} must be {kind}, not '{values[0]}'.") from None
        if len(values) > 1 and not repeatable:
            raise ImcpError(f"{path}: {key} takes one value, not a list.")
        setattr(args, action.dest, converted if repeatable else converted[0])
