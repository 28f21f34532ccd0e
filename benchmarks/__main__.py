"""`python -m benchmarks [NAME...]` runs all benchmarks, or those named, each in its own process."""

import os
import subprocess
import sys

NAMES = (
    *("physics", "real_faults", "robots", "simulated_faults", "tennessee_eastman", "skab", "alfa"),
    *("tubes", "own_model", "scheduling", "timing"),
    *(
        "speed",
        "reading",
        "fleet",
    ),
    *("node_latency", "node_gate", "node_fleet", "node_soak", "node_arm"),
)


def main(names: list[str]) -> int:
    """Return 1 if a benchmark failed, after the others have run."""
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    failed = []
    for name in names or NAMES:
        print(f"\n## {name}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, env=environment, check=False).returncode:
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
