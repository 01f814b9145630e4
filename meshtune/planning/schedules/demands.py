"""What the mesh is asked to carry: each node's demand to any gateway, or a file of demands."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from meshtune.common.errors import InputError
from meshtune.common.table import Row
from meshtune.common.textfile import file_name, read_table
from meshtune.planning.network import Network
from meshtune.planning.options import Options

_WHAT = "demand file"
_COLUMNS = ("source", "target", "packets")
_FORMAT = "1"


@dataclass(frozen=True, slots=True)
class Demand:
    source: str
    target: str | None  # None: any gateway
    amount: float


def demands_of(network: Network, options: Options, goal: str) -> list[Demand]:
    """The demands that a plan for this goal must serve."""
    if options.demands is not None and goal == "frame":
        demands = read_demands(options.demands, network)
    else:
        demands = [Demand(n.id, None, n.demand) for n in network.nodes.values() if not n.gateway]
    demands = [demand for demand in demands if demand.amount > 0]
    gateway = any(node.gateway for node in network.nodes.values())
    if not gateway and any(demand.target is None for demand in demands):
        other = ", or give each demand a target in a --demands file" if goal == "frame" else ""
        raise InputError(
            f"the goal {goal} carries traffic to gateways, and the network has no gateway; "
            f"mark at least one node as a gateway{other}"
        )
    return demands


def read_demands(path: str, network: Network) -> list[Demand]:
    """The rows of a CSV file with the columns source, target and packets."""
    rows = read_table(path, _WHAT, _COLUMNS) if Path(path).is_file() else _read_once(path)
    demands = [_demand(row, network) for row in rows]
    if not demands:
        raise InputError(f"{file_name(path, _WHAT)} lists no demands")
    return demands


@cache
def _read_once(path: str) -> list[Row]:
    """A pipe can be read only once, and both the planner and the validator need it."""
    return read_table(path, _WHAT, _COLUMNS)


def _demand(row: Row, network: Network) -> Demand:
    if row.get("format", "") not in ("", _FORMAT):
        raise InputError(f"{row.where}: format {row['format'][:20]!r} needs a later meshtune")
    source = _node(row, "source", network)
    target = _node(row, "target", network) if row["target"] else None
    packets = row.number("packets")
    if packets < 0:
        raise InputError(f"{row.where}: packets cannot be negative")
    if source == target:
        raise InputError(f"{row.where}: {source!r} is both source and target")
    return Demand(source, target, packets)


def _node(row: Row, column: str, network: Network) -> str:
    """The node with this id, or the only one with this label."""
    name = row[column]
    if name in network.nodes:
        return name
    labelled = [node.id for node in network.nodes.values() if name and node.label == name]
    if len(labelled) != 1:
        what = "is the label of several nodes" if labelled else "is not a node of the network"
        raise InputError(f"{row.where}: {column} {name[:60]!r} {what}")
    return labelled[0]
