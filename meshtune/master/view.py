"""The status that consoles are shown."""

from collections.abc import Iterable

from meshtune.master.draft import Draft
from meshtune.master.parts import join
from meshtune.master.pilot import Pilot
from meshtune.master.roster import Member, Roster
from meshtune.master.topology import Rank, Topology
from meshtune.planning.network import Node, pair
from meshtune.planning.plan import Plan
from meshtune.protocol.moment import Moment
from meshtune.protocol.records import NO_SERIAL, Serial
from meshtune.protocol.status import Change, Decision, LinkStatus, NodeStatus, Proposal, Status


def describe(
    now: float, master: str, roster: Roster, pilot: Pilot, decisions: Iterable[Decision]
) -> Status:
    topology = pilot.surveyor.survey(Moment(now))
    serial, plan = _running_plan(roster, pilot)
    names = sorted({*topology.network.nodes, *roster.members})
    nodes = {name: _node(name, roster.members.get(name), topology, plan, serial) for name in names}
    on_plan = all(node.state == "ok" for node in nodes.values() if node.online)
    fragile = (
        f"the link from {a} to {b} stays on channel {channel}: it failed elsewhere"
        for (a, b), channel in pilot.setbacks.fragile.items()
    )
    waiting = pilot.phase == "awaiting-approval"
    return Status(
        master=master,
        term=roster.term,
        converged=pilot.phase == "settled" and plan is not None and on_plan,
        phase=pilot.phase,
        plan=plan.to_json() if plan else None,
        plan_serial=str(serial) if plan else None,
        nodes=nodes,
        links=_links(topology, plan),
        settings=roster.settings,
        proposal=_proposal(pilot.draft) if waiting and pilot.draft else None,
        warnings=(*pilot.warnings, *fragile),
        decisions=tuple(decisions),
        rollouts=dict(pilot.rollouts),
    )


def _running_plan(roster: Roster, pilot: Pilot) -> tuple[Serial, Plan | None]:
    """The latest plan that an online node runs: as this master made it, or from its parts."""
    serial = max((m.report.part.plan for m in roster.online() if m.report.part), default=NO_SERIAL)
    if pilot.kept and pilot.kept.outcome and pilot.kept.serial == serial:
        return serial, pilot.kept.outcome.plan
    parts = {name: member.report.part for name, member in sorted(roster.members.items())}
    return serial, join(
        {name: part for name, part in parts.items() if part and part.plan == serial}
    )


def _node(
    name: str, member: Member | None, topology: Topology, plan: Plan | None, serial: Serial
) -> NodeStatus:
    wanted = tuple(sorted(plan.nodes[name].channels)) if plan and name in plan.nodes else ()
    if member is None:
        node: Node = topology.network.nodes[name]
        state = "absent" if name in topology.absent else "unmanaged"
        channels = topology.channels[name]
        return NodeStatus(
            online=False, channels=channels, wanted=wanted, state=state, label=node.label
        )
    report = member.report
    if not member.online:
        state = "absent"
    elif report.stage != "idle":
        state = report.stage
    elif report.part is None:
        state = "unplanned"
    else:
        state = "ok" if report.part.plan == serial and report.channels == wanted else "adrift"
    twins = (
        [f"{len(member.twins) + 1} nodes use this id; rename all but one"] if member.twins else []
    )
    flaps = sorted(far for ends in topology.flapping if name in ends for far in ends if far != name)
    return NodeStatus(
        online=member.online,
        channels=report.channels,
        wanted=wanted,
        state=state,
        label=report.site.label,
        position=report.site.position,
        gateway=report.site.gateway,
        problems=(*twins, *report.problems, *(f"its link to {far} is flapping" for far in flaps)),
        rejected=report.rejected,
        retunes=report.retunes,
        rollbacks=report.rollbacks,
    )


def _links(topology: Topology, plan: Plan | None) -> tuple[LinkStatus, ...]:
    planned = {pair(k.source, k.target): k.channel for k in (plan.links or () if plan else ())}
    return tuple(
        LinkStatus(
            source=link.source,
            target=link.target,
            channel=planned.get(link.ends),
            up=topology.ranks[link.ends] == Rank.UP,
            flapping=link.ends in topology.flapping,
        )
        if link.wireless
        else LinkStatus(source=link.source, target=link.target, wireless=False)
        for link in topology.network.links
    )


def _proposal(draft: Draft) -> Proposal:
    assert draft.parts and draft.outcome and draft.outcome.plan
    before, after = draft.outcome.interference or (None, None)
    changes = tuple(
        Change(
            node=name,
            before=draft.topology.channels[name],
            after=tuple(sorted(draft.parts[name].channels)),
        )
        for name in draft.moved()
    )
    return Proposal(
        id=str(draft.serial),
        reason=draft.reason,
        changes=changes,
        interference_before=before,
        interference_after=after,
        metrics=draft.outcome.plan.metrics,
    )
