"""The entry point: picks the verb, and turns errors and Ctrl-C into one line."""

import io
import os
import sys

from imcp_ros import __version__
from imcp_ros.errors import ImcpError

# Each verb is the module of that name, with `add_arguments(parser)` and `run(args) -> int`.
VERBS = {
    "inspect": "show what is in a log, and suggest the calibrate command",
    "calibrate": "turn healthy logs, or a simulated plant, into a quantile file",
    "replay": "run the monitor over logs",
    "simulate": "write a log of a simulated plant, with or without faults",
    "reproduce": "compute the paper's tables and figures",
    "demo": "run the simulator and the monitor on ROS 2, and inject a fault",
}
_READING = ("inspect", "calibrate", "replay")
BAD_INPUT = 2
INTERRUPTED = 130


def _usage() -> str:
    verbs = "\n".join(f"  {verb:<11}{summary}" for verb, summary in VERBS.items())
    return (
        "usage: imcp [-h] [--version] VERB ...\n\n"
        "Calibrate and check a conformal runtime monitor for ROS 2.\n\n"
        f"verbs:\n{verbs}\n\n"
        "`imcp VERB --help` lists a verb's options.\n"
        "Exit status: 0 done, 1 replay confirmed a fault, 2 bad input."
    )


def _dispatch(words: list[str]) -> int:
    if words[:1] in (["-h"], ["--help"]):
        print(_usage())
        return 0
    if words[:1] == ["--version"]:
        print(f"imcp {__version__}")
        return 0
    if not words or words[0] not in VERBS:
        problem = f"'{words[0]}' is not a verb" if words else "a verb is needed"
        raise ImcpError(f"{problem}.\n\n{_usage()}")

    import signal
    import threading
    from argparse import ArgumentParser
    from importlib import import_module

    from imcp_ros import libraries

    libraries.check_on_import()
    # The matrices are small, and logs are spread over processes. One thread also makes the
    # quantile file's bytes independent of the number of cores.
    for variable, value in libraries.ONE_THREAD.items():
        os.environ.setdefault(variable, value)

    verb = import_module(f"imcp_ros.cli.{words[0]}")
    parser = ArgumentParser(
        prog=f"imcp {words[0]}", description=VERBS[words[0]], allow_abbrev=False
    )
    verb.add_arguments(parser)
    args, before = parser.parse_intermixed_args(words[1:]), None
    if words[0] in _READING and threading.current_thread() is threading.main_thread():
        # Ended in order, a verb removes what it had unpacked, and stops its workers.
        before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        status: int = verb.run(args)
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
    sys.stdout.flush()
    return status


def main(argv: list[str] | None = None) -> int:
    """Run `imcp` and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the locale's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        print("imcp: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BAD_INPUT
    except (ImcpError, OSError) as error:
        print(f"imcp: error: {error}", file=sys.stderr)
    except MemoryError:
        print("imcp: error: out of memory. Select fewer signals or shorter logs.", file=sys.stderr)
    except Exception as error:
        # Python's own status for a crash is 1, which a pipeline would read as a fault.
        import traceback

        from imcp_ros.libraries import cure

        if line := cure(error):
            print(f"imcp: error: {line}", file=sys.stderr)
        else:
            traceback.print_exc()
            print("imcp: internal error. Please report it with the lines above.", file=sys.stderr)
    return BAD_INPUT
