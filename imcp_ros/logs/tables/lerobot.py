"""A LeRobot data set: its files, and the names of its joints."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from imcp_ros.signals.records import Topic

INFO = "meta/info.json"
_DATA_FILE = re.compile(r"(episode_|file-)(\d+)")
_LARGEST_INFO = 2**24


def is_lerobot(table: Topic) -> bool:
    """Whether the columns are those of a LeRobot data set."""
    return not table.name and any(field.startswith("observation.state") for field in table.fields)


def data_files(folder: Path) -> list[Path]:
    """The files of a data set, of its `data` or of one chunk, in their order. Else none."""
    pattern = {"data": "chunk-*/", "chunk": ""}.get(folder.resolve().name.split("-")[0], "")
    files = [*folder.glob("data/*/*.parquet")] or [*folder.glob(pattern + "*.parquet")]
    named = [file for file in files if _DATA_FILE.fullmatch(file.stem)]
    return sorted(named, key=lambda file: (file.parent, len(file.name), file.name))


def _flat(names: object) -> Iterator[str]:
    """Names are a list, lists under keys such as `motors`, or keys with their places."""
    if isinstance(names, dict):
        places = all(isinstance(place, int) for place in names.values())
        names = sorted(names, key=names.__getitem__) if places else list(names.values())
    if isinstance(names, list):
        for each in names:
            yield from _flat(each)
    else:
        yield " ".join(names.split()) if isinstance(names, str) else ""


def joint_names(file: Path, fields: Sequence[str], warn: Callable[[str], None]) -> dict[str, str]:
    """The fields such as `action[0]` that the data set around `file` has names for, with those."""
    roots = [above for above in file.absolute().parents if above.name == "data"][:1]
    if not roots or not (info := roots[0].parent / INFO).is_file():
        return {}
    try:
        with info.open("rb") as stream:
            features = json.loads(stream.read(_LARGEST_INFO))["features"]
        listed = {key: list(_flat(feature.get("names"))) for key, feature in features.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        warn(
            f"{info} is not JSON that lists the `features` ({error}), so the joints are known by "
            "their places. Copy it from the data set again."
        )
        return {}
    found = {}
    for key, names in listed.items():
        if len(names) == sum(field.startswith(f"{key}[") for field in fields):
            for place, name in enumerate(names):
                if name and not name.isdigit() and names.count(name) == 1:
                    found[f"{key}[{place}]"] = f"{key}[{name}]"
    return {counted: named for counted, named in found.items() if counted in fields}
