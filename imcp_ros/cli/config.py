"""`--config`: a verb's options from a YAML file."""

import codecs
import glob
import os
import re
import unicodedata
from argparse import Action, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from imcp_ros.errors import ImcpError
from imcp_ros.signals.names import nearest

_LARGEST = 2**20
_EXAMPLE = "lines of `option: value`, as in `alpha: 0.01`"
_PATHS = ("logs", "output", "report", "model", "msg_paths")
_NULLS = ("null", "Null", "NULL", "~")


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8-sig"


def _text(path: Path) -> str:
    """The file, less what pasting from a page or a chat adds. Its lines keep their numbers."""
    if not path.is_file() or path.stat().st_size > _LARGEST:
        raise ImcpError(f"--config {path} is not a YAML file of options. Check its path.")
    content = path.read_bytes()
    text = content.decode(_encoding(content), errors="replace").expandtabs(2)
    text = re.sub(r"(?m)^ *```\w*[ \r]*$", "", text)
    # Bytes of a legacy code page can decode to control characters, which YAML refuses outright.
    text = re.sub(r"[\x80-\x9f]", "\ufffd", text)
    return re.sub(r"(?m)(^|[:,-])([ \xa0]+)", lambda m: m[1] + " " * len(m[2]), text)


def _entries(path: Path) -> list[tuple[Any, Any]]:
    """Nodes that hold text, since YAML's own guesses read `1e-2` and `no` wrongly."""
    import yaml

    try:
        root = yaml.compose(_text(path), yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ImcpError(
            f"{path}, line {line}: not valid YAML: {error.problem}. Write {_EXAMPLE}, and quote a "
            "value that has one of * [ ] : # in it."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise ImcpError(f"{path} is not YAML text. It must hold {_EXAMPLE}.") from None
    if not isinstance(root, yaml.MappingNode):
        problem = "is empty" if root is None else "has no options"
        raise ImcpError(f"{path} {problem}. It must hold {_EXAMPLE}.")
    return list(root.value)


def _word(node: Any) -> str:
    if node.id != "scalar":
        raise ImcpError("it takes a value or a list of values, with nothing nested in them.")
    word: str = node.value.strip()
    if "\ufffd" in word:
        raise ImcpError(f"{word!a} is not Unicode text. Save the file as UTF-8.")
    if not word:
        raise ImcpError("the value is missing. Give one, or remove the line.")
    return word


def _words(node: Any, action: Action) -> list[str]:
    """What would follow the option on the command line, once for each time that it is given."""
    items = node.value if node.id == "sequence" else [node]
    if action.dest != "pose":
        return [_word(item) for item in items]
    poses = [",".join(map(_word, i.value)) if i.id == "sequence" else _word(i) for i in items]
    return poses if not poses or any("," in pose for pose in poses) else [",".join(poses)]


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKC", word).lower()


def _values(word: str, action: Action) -> list[Any]:
    if action.choices:
        if _plain(word) not in action.choices:
            raise ImcpError(f"it takes one of {' '.join(action.choices)}, not '{word}'.")
        return [_plain(word)]
    if action.dest in _PATHS:  # what a shell would do, in any locale
        word = os.path.expanduser(os.fsdecode(word.encode()))  # noqa: PTH111
        if action.dest == "logs" and not Path(word).exists():
            return [*map(Path, sorted(glob.glob(word)) or [word])]  # noqa: PTH207
    try:
        if action.type is int:
            return [int(word.removesuffix(".0"))]
        return [action.type(word) if callable(action.type) else word]
    except ValueError:
        kind = "a whole number, such as 10" if action.type is int else "a number, such as 0.5"
        raise ImcpError(f"it takes {kind}, not '{word}'.") from None


def _value(node: Any, action: Action) -> Any:
    """None for an option that the file leaves at its default."""
    if node.id == "scalar" and node.style is None and node.value in _NULLS:
        return None
    values = [value for word in _words(node, action) for value in _values(word, action)]
    if action.nargs == "*" or type(action).__name__ == "_AppendAction":
        return values
    if len(values) != 1:
        raise ImcpError("it takes one value, not a list.")
    return values[0]


def apply_config(parser: ArgumentParser, args: Namespace, path: Path) -> None:
    """Give each option that the command line left unset its value from the file."""
    actions = {
        (action.option_strings or [action.dest])[-1].lstrip("-"): action
        for action in parser._actions
        if action.dest not in ("help", "config")
    }
    seen = set()
    for key, node in _entries(path):
        where = f"{path}, line {key.start_mark.line + 1}"
        if key.id != "scalar":
            raise ImcpError(f"{where}: a key is the name of one option. Write {_EXAMPLE}.")
        name = re.sub(r"[_ ]", "-", _plain(key.value).strip()).lstrip("-")
        action = actions.get(name) or actions.get(name.removesuffix("s")) or actions.get(name + "s")
        if action is None:
            raise ImcpError(f"{where}: there is no option '{key.value}'. {nearest(name, actions)}")
        if action.dest in seen:
            raise ImcpError(f"{where}: {key.value} is given twice. Keep one, or make a list.")
        seen.add(action.dest)
        try:
            value = _value(node, action)
        except ImcpError as error:
            raise ImcpError(f"{where}, {key.value}: {error}") from None
        if value is not None and getattr(args, action.dest) in (None, []):
            setattr(args, action.dest, value)
