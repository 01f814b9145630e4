"""The network that a benchmark runs on: a file of the folder in its arguments, or a stand-in."""

import sys
from pathlib import Path

STAND_INS = {"leipzig-87": "random:87", "disk-1000": "random:1000"}


def named(name):
    """What to call the network, and where to load it from."""
    if sys.argv[1:]:
        return name, str(Path(sys.argv[1]) / f"{name}.json")
    return STAND_INS[name], STAND_INS[name]
