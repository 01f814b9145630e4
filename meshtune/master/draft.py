"""A plan on its way from the planner to the radios, and the nodes that it concerns."""

from dataclasses import dataclass

from meshtune.master.job import Job, Outcome
from meshtune.master.parts import same_orders
from meshtune.master.topology import Topology
from meshtune.protocol.messages import Renewal
from meshtune.protocol.records import Part, Serial


@dataclass
class Draft:
    reason: str
    topology: Topology
    shape: int
    situation: int
    job: Job
    urgent: bool  # neither a pause nor approval mode holds it back
    outcome: Outcome | None = None
    parts: dict[str, Part] | None = None
    serial: Serial | None = None

    def moved(self) -> list[str]:
        parts, topology = self.parts or {}, self.topology
        return [n for n in topology.reports if set(parts[n].channels) != set(topology.channels[n])]

    def changes_nothing(self) -> bool:
        running = self._unchanged().values()
        same = len(running) == len(self.topology.reports)
        return same and len({part.plan for part in running}) == 1 and not self.moved()

    def renewals(self) -> dict[str, Renewal]:
        """For the nodes that need no trial: their orders stay, and no neighbour of theirs moves.

        Such a node's links are untouched up to the first node that is in the trial, and that one
        proves that it still reaches a broker. A router without an agent can prove nothing.
        """
        parts, reports, moved = self.parts or {}, self.topology.reports, set(self.moved())
        near = moved.union(*(ends for ends in self.topology.ranks if not moved.isdisjoint(ends)))
        if not near <= reports.keys():
            return {}
        return {
            name: _renewal(old, parts[name])
            for name, old in self._unchanged().items()
            if name not in near and reports[name].stage == "idle"
        }

    def _unchanged(self) -> dict[str, Part]:
        """The running parts that ask the same as the new ones."""
        parts = self.parts or {}
        return {
            name: report.part
            for name, report in self.topology.reports.items()
            if report.part and same_orders(report.part, parts[name])
        }


def _renewal(old: Part, new: Part) -> Renewal:
    return Renewal(plan=new.plan, base=old.plan, algorithm=new.algorithm, metrics=new.metrics)
