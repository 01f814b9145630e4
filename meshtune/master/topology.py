"""The network to plan, built from the nodes' reports and from nothing else.

Besides the nodes that are online it holds bystanders, which take no orders and so are pinned:
absent nodes, for a grace period; nodes that share an id; and any radio that an online node still
has a link with. Radios that are heard but have no link are added when `rescue` says, so that the
mesh moves to take them in.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

from meshtune.common.channel import Channel
from meshtune.common.matching import match_radios
from meshtune.master.rescue import Hearings, Rescues, Venue
from meshtune.master.roster import Member, Roster
from meshtune.planning.network import Link, Network, Node, Radio, pair
from meshtune.protocol.messages import Report
from meshtune.protocol.moment import Moment
from meshtune.protocol.records import Sighting, Site
from meshtune.protocol.role import Seat

Pair = tuple[str, str]
_LOAD_UNIT_MBPS = 10.0  # a link with this load counts as two idle ones


class Rank(IntEnum):
    """Where not every link can have a channel, the lower ranks get theirs first."""

    UP = 0
    RESCUE = 1
    DOWN = 2
    ABSENT = 3


@dataclass
class Topology:
    network: Network  # the radios are free, but for fixed ones and the bystanders'
    reports: dict[str, Report]  # of the nodes that are online
    channels: dict[str, tuple[Channel, ...]]  # where each node is, as far as is known
    addresses: dict[str, tuple[str, ...]]
    ranks: dict[Pair, Rank]
    anchors: dict[Pair, set[Channel]]  # where the links to bystanders are seen to work
    flapping: set[Pair]
    absent: set[str]  # bystanders that are known by name
    named_at: float | None  # of the neighbours that have yet to report, when the last one appeared


@dataclass
class _Evidence:
    """What the online nodes say of one that is not."""

    planned: dict[str, Channel | None] = field(default_factory=dict)
    linked: dict[str, list[Sighting]] = field(default_factory=lambda: defaultdict(list))
    heard: Hearings = field(default_factory=list)


class Surveyor:
    def __init__(self, seat: Seat, roster: Roster) -> None:
        self._seat = seat
        self._roster = roster
        self._missed_at: dict[str, float] = {}  # when a node that never reported was first missed
        self._named_at: dict[str, float] = {}  # when it was first a neighbour, linked or planned
        self._rescues = Rescues(seat)
        self._owners: dict[str, str] = {}  # of addresses

    def survey(self, moment: Moment) -> Topology:
        """The topology now. `moment` learns when time alone will change it."""
        online = {m.peer.node: m.report for m in self._roster.online() if not m.twins}
        online = dict(sorted(online.items()))
        if self._seat.dry_run:
            hold = {"hold": "the master is on a dry run", "dry_run": True}
            online = {name: report.model_copy(update=hold) for name, report in online.items()}
        self._learn_addresses(online)
        seen, others = self._sort_sightings(online)
        nodes = {name: _node(name, report) for name, report in online.items()}
        channels = {name: report.channels for name, report in online.items()}
        ranks = {
            ends: Rank.UP
            if any(s.peer for s in found) and set(channels[ends[0]]) & set(channels[ends[1]])
            else Rank.DOWN
            for ends, found in seen.items()
        }
        strangers = {
            name: one.heard for name, one in others.items() if one.heard and not one.linked
        }
        venues = self._rescues.venues(moment, strangers, self._roster.settings.barred)
        for name, evidence in sorted(others.items()):
            held, links = self._place(moment, name, evidence, venues.get(name))
            if held and links:
                nodes[name] = self._bystander(name, held, nodes[min(links)])
                channels[name] = held
                for near, rank in links.items():
                    ranks[pair(name, near)] = rank
                    seen[pair(name, near)] = evidence.linked.get(near, [])
        self._forget(moment.now, online, others)
        self._named_at = {
            name: self._named_at.get(name, moment.now)
            for name, evidence in others.items()
            if name not in self._roster.members and (evidence.planned or evidence.linked)
        }
        sites = {name: report.site for name, report in online.items()}
        wireless = [_link(ends, seen[ends], sites) for ends in sorted(ranks)]
        addresses: dict[str, list[str]] = defaultdict(list)
        for address, owner in sorted(self._owners.items()):
            addresses[owner].append(address)
        return Topology(
            network=Network(nodes, (*wireless, *_cables(sites))),
            reports=online,
            channels=channels,
            addresses={name: tuple(addresses.get(name, (name,))) for name in nodes},
            ranks=ranks,
            anchors={
                pair(name, near): {sighting.channel for sighting in found if sighting.channel}
                for name, evidence in others.items()
                for near, found in evidence.linked.items()
            },
            flapping={ends for ends, found in seen.items() if any(s.flapping for s in found)},
            absent={name for name in nodes if name not in online and name in addresses},
            named_at=max(self._named_at.values(), default=None),
        )

    def addresses_of(self, name: str) -> list[str]:
        return sorted(address for address, owner in self._owners.items() if owner == name)

    def _learn_addresses(self, online: Mapping[str, Report]) -> None:
        self._owners = {
            address: link.peer
            for report in online.values()
            for link in (report.part.links if report.part else ())
            for address in link.addresses
            if address != link.peer
        }
        for member in sorted(self._roster.members.values(), key=lambda member: member.online):
            self._owners.update((r.info.address, member.peer.node) for r in member.report.radios)

    def _sort_sightings(
        self, online: Mapping[str, Report]
    ) -> tuple[dict[Pair, list[Sighting]], dict[str, _Evidence]]:
        seen: dict[Pair, list[Sighting]] = defaultdict(list)
        others: dict[str, _Evidence] = defaultdict(_Evidence)
        forgotten = set(self._roster.settings.forgotten)
        for name, report in online.items():
            planned = {link.peer: link.channel for link in report.part.links} if report.part else {}
            for sighting in report.neighbours:
                far = self._owners.get(sighting.address, sighting.address)
                if far in online:
                    if far != name:
                        seen[pair(name, far)].append(sighting)
                    continue
                if far in forgotten or sighting.address in forgotten:
                    continue
                if far in planned:
                    others[far].planned[name] = planned[far]
                if sighting.peer:
                    others[far].linked[name].append(sighting)
                elif sighting.channel:
                    others[far].heard.append((report, name, sighting.channel))
        return seen, others

    def _place(
        self, moment: Moment, name: str, evidence: _Evidence, venue: Venue | None
    ) -> tuple[tuple[Channel, ...], dict[str, Rank]]:
        """The channels that a bystander is pinned to, and the rank of each of its links."""
        if venue:
            return (venue.channel,), dict.fromkeys(venue.hosts, Rank.RESCUE)
        linked = [
            (n, s.channel) for n, found in evidence.linked.items() for s in found if s.channel
        ]
        held = [channel for _, channel in linked]
        links = {}
        member = self._roster.members.get(name)
        missed_at = member.heard_at if member else self._missed_at.setdefault(name, moment.now)
        if evidence.planned and not moment.reached(missed_at + self._seat.timers.grace_s):
            links = dict.fromkeys(evidence.planned, Rank.ABSENT)
            held += member.report.channels if member else ()
            held += _channels(
                channel
                for near, planned in evidence.planned.items()
                for channel in (
                    [planned] if planned else self._roster.members[near].report.channels
                )
            )
        return _channels(held), links | {near: Rank.UP for near, _ in linked}

    def rescued(self, now: float, topology: Topology) -> None:
        """Planning has done what it can for the radios that `topology` set out to take in."""
        ends = {n for link, rank in topology.ranks.items() if rank == Rank.RESCUE for n in link}
        self._rescues.tried(now, ends)

    def _bystander(self, name: str, channels: tuple[Channel, ...], beside: Node) -> Node:
        member = self._roster.members.get(name)
        site = member.report.site if member else Site()
        radios = tuple(Radio((channel,), pinned=True) for channel in channels)
        position = site.position or beside.position
        return Node(name, radios, demand=0.0, position=position, label=site.label)

    def _forget(self, now: float, online: Mapping[str, Report], others: Iterable[str]) -> None:
        named = set(others)
        self._missed_at = {name: at for name, at in self._missed_at.items() if name in named}
        self._rescues.forget(online, self._owners)
        forgotten = self._roster.settings.forgotten

        def is_stale(member: Member) -> bool:
            name = member.peer.node
            expired = now - member.heard_at > self._seat.timers.memory_s and name not in named
            return name not in online and (expired or name in forgotten)

        for member in list(filter(is_stale, self._roster.members.values())):
            del self._roster.members[member.peer.node]


def pinned(node: Node, channels: Iterable[Channel], only: bool) -> Node:
    """The node with radios pinned to as many of `channels` as it can hold; `only`: the rest off."""
    radios = list(node.radios or ())
    kept: list[Channel] = []
    held: list[Channel | None] = [None] * len(radios)
    for channel in channels:
        if match := match_radios([*kept, channel], node.radio_channels):
            kept, held = [*kept, channel], match
    for index, radio in enumerate(radios):
        if (channel_held := held[index]) is not None:
            radios[index] = Radio((channel_held,), pinned=True)
        elif only and not radio.pinned:
            radios[index] = Radio(())
    return replace(node, radios=tuple(radios))


def _channels(channels: Iterable[Channel | None]) -> tuple[Channel, ...]:
    return tuple(sorted({channel for channel in channels if channel}))


def _node(name: str, report: Report) -> Node:
    fixed = _channels(radio.channel for radio in report.radios if radio.info.fixed)
    radios = (
        *(Radio(radio.info.channels) for radio in report.radios if not radio.info.fixed),
        *(Radio((channel,), pinned=True) for channel in fixed),
    )
    site = report.site
    return Node(
        name, radios, site.gateway, site.demand, site.position, site.label, dict(report.busy)
    )


def _link(ends: Pair, sightings: list[Sighting], sites: Mapping[str, Site]) -> Link:
    views = [(sites[near], far) for near, far in (ends, ends[::-1]) if near in sites]
    load_mbps = max((sighting.load_mbps or 0 for sighting in sightings), default=0)
    signals = [sighting.signal_dbm for sighting in sightings if sighting.signal_dbm is not None]
    stated = [site.weights[far] for site, far in views if far in site.weights]
    return Link(
        *ends,
        weight=max(stated, default=1 + round(load_mbps / _LOAD_UNIT_MBPS)),
        snr_db=min((site.snr_db[far] for site, far in views if far in site.snr_db), default=None),
        signal_dbm=min(signals, default=None),
        pinned=next((site.pinned[far] for site, far in views if far in site.pinned), None),
    )


def _cables(sites: Mapping[str, Site]) -> Iterator[Link]:
    ends = {pair(a, b) for a, site in sites.items() for b in site.wired if b in sites and a != b}
    return (Link(*cable, wireless=False) for cable in sorted(ends))
