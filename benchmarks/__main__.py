"""Runs every benchmark, or those named: python -m benchmarks NETWORKS [NAME]..."""

import subprocess
import sys
from pathlib import Path

NAMES = ("chaos", "mesh", "follower", "scale", "cluster", "soak", "channels", "schedules")

if __name__ == "__main__":
    networks, *names = sys.argv[1:] or [""]
    if not (Path(networks) / "best-known.csv").is_file() or set(names) - set(NAMES):
        sys.exit(
            "usage: make bench NETWORKS=FOLDER, or python -m benchmarks FOLDER [NAME]...\n"
            f"docs/benchmarks.md says what the folder holds. The names are {', '.join(NAMES)}."
        )
    commands = ([sys.executable, "-m", f"benchmarks.{name}", networks] for name in names or NAMES)
    sys.exit(max([subprocess.run(command).returncode != 0 for command in commands]))
