"""`imcp calibrate`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from imcp_ros.calibration.choice import Request
from imcp_ros.calibration.from_logs import calibrate_logs
from imcp_ros.calibration.options import RECIPES, SCORES, options_from
from imcp_ros.calibration.plant import DRAWS, calibrate_plant
from imcp_ros.calibration.summary import calibration_text
from imcp_ros.cli.common import (
    Notes,
    add_run_arguments,
    check_outputs,
    reading_from,
    warn,
    workers_from,
)
from imcp_ros.cli.config import apply_config
from imcp_ros.errors import ImcpError
from imcp_ros.parallel.workers import Workers
from imcp_ros.plants.catalog import PLANTS
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.quantile_file.contents import TUBES
from imcp_ros.replay.report.trial import try_on_logs, try_on_plant

_SIGNALS = {
    "state": "a topic, field, column or glob to watch (those that `imcp inspect` suggests)",
    "input": "a command that drives the state",
    "angle": "a state signal that wraps",
    "increment": "a state signal that drifts, so that its changes are predicted",
    "level": "a state signal that comes back, so that its value is predicted",
}
_OPTIONS = (
    *(
        "alpha",
        "horizon",
        "tube",
        "tube_alpha",
        "confidence",
        "false_alarms_per_hour",
        "least_fault",
    ),
    *("model", "lipschitz", "lags", "score", "recipe", "thin", "seed", "input_timeout"),
)


def add_arguments(parser: ArgumentParser) -> None:
    """Every default is None here, so that --config can fill what the command line leaves."""
    parser.set_defaults(parser=parser)
    add = parser.add_argument
    add("logs", nargs="*", type=Path, metavar="LOG", help="a bag, a table or a folder: one run")
    add("-o", "--output", type=Path, metavar="FILE", help="the quantile file to write")
    add("--config", type=Path, metavar="YAML", help="a file that holds any of these options")
    add("--plant", metavar="NAME", help=f"simulate instead of reading logs: {', '.join(PLANTS)}")
    add("--samples", type=int, metavar="N", help=f"how many the plant gives (rotational: {DRAWS})")
    add_run_arguments(parser)

    add = parser.add_argument_group("signals (each repeatable)").add_argument
    for name, text in _SIGNALS.items():
        add(f"--{name}", action="append", metavar="SIGNAL", help=text)
    add(
        "--pose",
        action="append",
        metavar="X,Y,YAW",
        help="or X,Y,Z,ROLL,PITCH,YAW or X,Y,Z,QX,QY,QZ,QW",
    )

    add = parser.add_argument_group("risk").add_argument
    add("--alpha", type=float, help="the share of healthy steps that may be violations (0.01)")
    add("--horizon", type=int, metavar="STEPS", help="the length of the tube (10)")
    add("--tube", choices=TUBES, help="how the tube is made (joint)")
    add(
        "--tube-alpha",
        type=float,
        metavar="ALPHA",
        help="the share of paths that may leave it (horizon x alpha)",
    )
    add(
        "--confidence",
        type=float,
        metavar="P",
        help="make coverage hold for this very data set with probability P",
    )
    add("--false-alarms-per-hour", type=float, metavar="RATE", help="of the fault flag (1)")
    add(
        "--least-fault",
        action="append",
        metavar="[SIGNAL=]SIZE",
        help="the smallest deviation that is a fault, in its units or as 20%% of its range; "
        "SIGNAL=off lets that signal raise only changes",
    )

    add = parser.add_argument_group("model").add_argument
    add("--model", help="your own: a file of matrices, an .onnx file, or module:function")
    add(
        "--lipschitz", type=float, metavar="L", help="its Lipschitz constant, in the Euclidean norm"
    )
    add(
        "--lags",
        type=int,
        metavar="N",
        help="how many past samples are read (chosen from the data)",
    )
    add(
        "--input-timeout",
        type=float,
        metavar="SECONDS",
        help="after this silence a velocity command is zero; inf holds it (as the log shows)",
    )
    add("--score", choices=SCORES, help="the norm of the residual (whitened)")
    add("--recipe", choices=RECIPES, help="paper: absolute state, least squares, Lipschitz tube")
    add("--thin", type=int, metavar="N", help="calibrate on one sample in N")
    add("--seed", type=int, help="for thinning and for simulation (0)")


def _calibrate(args: Namespace, workers: Workers) -> Calibration:
    given = {name: getattr(args, name) for name in _OPTIONS}
    signals = [getattr(args, name) or () for name in (*_SIGNALS, "pose")]
    if args.plant is not None:
        cropped = args.episodes or args.start is not None or args.end is not None
        if args.logs or any(signals) or cropped:
            raise ImcpError(
                "--plant takes no logs, signals, --episodes, --start or --end. Leave those out."
            )
        if args.scheduler is not None:
            raise ImcpError("--plant has no logs to share among workers. Leave --scheduler out.")
        return calibrate_plant(args.plant, args.samples, **given)
    if not args.logs or args.samples is not None:
        raise ImcpError(
            "Give the logs to calibrate on, or else --plant, which --samples goes with."
        )
    options, reading = options_from(given), reading_from(args)
    return calibrate_logs(
        args.logs, Request(*signals), options, reading, workers=workers, note=Notes()
    )


def run(args: Namespace) -> int:
    """Write the quantile file, and print its summary."""
    if args.config:
        apply_config(args.parser, args, args.config)
    if args.output is None:
        raise ImcpError("Name the quantile file to write, as in -o robot.json.")
    check_outputs(args, args.config, output=args.output)
    with workers_from(args) as workers:
        calibration = _calibrate(args, workers)
        calibration.save(args.output)
        print(f"Wrote {args.output}\n\n{calibration_text(calibration)}", flush=True)
        for warning in calibration.warnings:
            warn(warning)
        if args.report:
            report = (
                try_on_logs(calibration, args.logs, reading_from(args), args.model, workers)
                if args.plant is None
                else try_on_plant(calibration, args.plant, args.model)
            )
            report.write(args.report, args.output.name)
            print(f"\nWrote {args.report}")
    return 0
