"""A small network as the monitor's model, on the EMPS positioning drive.

The recording repeats one motion four times. The first cycle trains the network, the next two
calibrate it, and the last is scored. Calibration and replay go through the command line.
"""

import csv
import io
import json
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.common import data_folder, print_table
from imcp_ros.arrays import Floats
from imcp_ros.cli.main import main as imcp

PERIOD = 0.005
ALPHAS = (0.01, 0.05)
SIGNALS = {
    "q_meas": "/drive/carriage/position",
    "v_est": "/drive/carriage/velocity",
    "u_in": "/drive/carriage/effort",
}
"""The recording's columns, named like the fields of a JointState."""
_HIDDEN, _ITERATIONS, _DECAY = 16, 500, 1e-5


def read_parts(folder: Path) -> tuple[Floats, Floats, Floats]:
    """Rows of position, velocity and command, to train on, to calibrate on and to score."""
    with (folder / "DATA_EMPS_SC.csv").open() as stream:
        rows = np.array([[float(row[name]) for name in SIGNALS] for row in csv.DictReader(stream)])
    cycle = len(rows) // 4
    return rows[:cycle], rows[cycle : 3 * cycle], rows[3 * cycle :]


def train(x: Floats, y: Floats) -> list[Floats]:
    """The weights and biases of one tanh layer and a linear one, by least squares."""
    shapes = [(x.shape[1], _HIDDEN), (_HIDDEN,), (_HIDDEN, y.shape[1]), (y.shape[1],)]
    ends = np.cumsum([np.prod(shape) for shape in shapes])

    def unpack(flat: Floats) -> list[Floats]:
        return [p.reshape(s) for p, s in zip(np.split(flat, ends[:-1]), shapes, strict=True)]

    def loss(flat: Floats) -> tuple[float, Floats]:
        w1, b1, w2, b2 = unpack(flat)
        hidden = np.tanh(x @ w1 + b1)
        error = hidden @ w2 + b2 - y
        back = error @ w2.T * (1 - hidden**2)
        parts = [x.T @ back, back.sum(axis=0), hidden.T @ error, error.sum(axis=0)]
        gradient = np.concatenate(parts, axis=None) / len(x) + _DECAY * flat
        return float((error**2).sum() / len(x) + _DECAY * flat @ flat) / 2, gradient

    start = np.random.default_rng(0).normal(0, 0.3, ends[-1])
    options = {"maxiter": _ITERATIONS}
    return unpack(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)


def export(rows: Floats, path: Path) -> None:
    """Train a network that adds a change to the state, and write it as an ONNX file."""
    import onnx
    from onnx.helper import make_graph, make_model, make_node, make_opsetid, make_tensor_value_info

    x, change = rows[:-1], np.diff(rows[:, :2], axis=0)
    scales = {"mean": x.mean(axis=0), "spread": x.std(axis=0), "unit": change.std(axis=0)}
    layers = train((x - scales["mean"]) / scales["spread"], change / scales["unit"])
    constants = scales | dict(zip(("w1", "b1", "w2", "b2"), layers, strict=True))
    nodes = [
        make_node("Concat", ["state", "input"], ["x"], axis=1),
        make_node("Sub", ["x", "mean"], ["centred"]),
        make_node("Div", ["centred", "spread"], ["scaled"]),
        make_node("Gemm", ["scaled", "w1", "b1"], ["sums"]),
        make_node("Tanh", ["sums"], ["hidden"]),
        make_node("Gemm", ["hidden", "w2", "b2"], ["out"]),
        make_node("Mul", ["out", "unit"], ["change"]),
        make_node("Add", ["state", "change"], ["next"]),
    ]
    state, command, following = (
        make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", width])
        for name, width in (("state", 2), ("input", 1), ("next", 2))
    )
    stored = [onnx.numpy_helper.from_array(v.astype(np.float32), n) for n, v in constants.items()]
    graph = make_graph(nodes, "emps", [state, command], [following], stored)
    model = make_model(graph, ir_version=8, opset_imports=[make_opsetid("", 13)])
    path.write_bytes(model.SerializeToString())


def _run(*words: object) -> str:
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        if imcp([str(word) for word in words]) > 1:
            raise RuntimeError(errors.getvalue())
    return out.getvalue()


def prepare(data: Path, folder: Path) -> Floats:
    """Write the network and the two tables into `folder`, and return the rows to score."""
    training, *parts = read_parts(data)
    export(training, folder / "emps.onnx")
    header = ",".join(["time", *SIGNALS.values()])
    for name, rows in zip(("calibration", "held_out"), parts, strict=True):
        timed = np.column_stack([PERIOD * np.arange(len(rows)), rows])
        np.savetxt(folder / f"{name}.csv", timed, "%.17g", ",", header=header, comments="")
    return parts[1]


def score(folder: Path, alpha: float, own: bool = True) -> dict[str, Any]:
    """Calibrate into emps.json, and return the figures of the held-out replay."""
    position, velocity, command = SIGNALS.values()
    file, model = folder / "emps.json", ["--model", folder / "emps.onnx"] * own
    signals = ["--state", position, "--state", velocity, "--input", command]
    options = ["--alpha", alpha, *model]
    _run("calibrate", folder / "calibration.csv", *signals, *options, "-o", file)
    figures: dict[str, Any] = json.loads(
        _run("replay", file, folder / "held_out.csv", *model, "--json")
    )
    return figures


def main() -> None:
    """Print the table."""
    if not (find_spec("onnx") and find_spec("onnxruntime")):
        print("Skipped: onnx and onnxruntime are not both installed.")
        return
    if not (data := data_folder("emps")):
        return
    cases = [*((alpha, True) for alpha in ALPHAS), (ALPHAS[0], False)]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        prepare(data, Path(folder))
        for alpha, own in cases:
            found = score(Path(folder), alpha, own)
            rows.append(
                [
                    "network" if own else "fitted by `calibrate`",
                    found["steps"],
                    f"{found['coverage']:.3f} ({1 - alpha:.2f})",
                    f"{found['tube_coverage']:.3f} ({1 - found['tube_alpha']:.2f})",
                    f"{found['half_widths'][-1][0]:.2g}",
                    len(found["logs"][0]["faults"]),
                ]
            )
    coverages = ["one-step coverage (target)", "path coverage (target)"]
    print_table(["EMPS", "steps", *coverages, "position half-width, step 10", "faults"], rows)


if __name__ == "__main__":
    main()
