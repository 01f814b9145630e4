"""How the mesh goes to a radio that it hears but has no link with."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from meshtune.common.channel import Channel
from meshtune.protocol.messages import Report
from meshtune.protocol.moment import Moment
from meshtune.protocol.role import Seat

Hearings = list[tuple[Report, str, Channel]]  # a node's report, its id, and where it hears one
_MAX_REMEMBERED = 4096


class Venue(NamedTuple):
    """The channel on which to take a stranger in, and the nodes that should be there."""

    channel: Channel
    hosts: tuple[str, ...]


class Rescues:
    """One stranger at a time is due. The waits are uneven, so that two meshes do not swap places.

    They double with each try, since a radio that is heard may be too weak ever to link.
    """

    def __init__(self, seat: Seat) -> None:
        self._seat = seat
        self._due_at: dict[str, float] = {}
        self._tries: Counter[str] = Counter()  # in vain so far
        self._meetings: dict[str, tuple[Venue, float]] = {}  # and until when

    def venues(
        self, moment: Moment, strangers: Mapping[str, Hearings], barred: Collection[Channel]
    ) -> dict[str, Venue]:
        self._due_at = {
            name: self._due_at.get(name) or moment.now + self._wait_s(name) for name in strangers
        }
        self._meetings = {
            name: (venue, until)
            for name, (venue, until) in self._meetings.items()
            if {near for _, near, _ in strangers.get(name, ())}.issuperset(venue.hosts)
            and not moment.reached(until)
        }
        venues = {name: venue for name, (venue, _) in self._meetings.items()}
        if due := [name for name, at in self._due_at.items() if moment.reached(at)]:
            name = min(due, key=self._due_at.__getitem__)
            venues[name] = self._choose(moment, name, strangers[name], barred)
        return venues

    def tried(self, now: float, names: Iterable[str]) -> None:
        """Planning has done what it can for these."""
        for name in names:
            if self._due_at.get(name, now + 1) <= now:
                del self._due_at[name]
                self._tries[name] += 1

    def forget(self, joined: Collection[str], owners: Mapping[str, str]) -> None:
        for name in list(self._tries):
            if owners.get(name, name) in joined or len(self._tries) > _MAX_REMEMBERED:
                del self._tries[name]

    def _choose(
        self, moment: Moment, name: str, hearings: Hearings, barred: Collection[Channel]
    ) -> Venue:
        """Where it is heard. If no hearer may go there, one waits elsewhere for it to come."""
        tries = self._tries[name]
        able = [one for one in hearings if one[2] in _allowed(one[0], barred)]
        report, host, _ = hearings[0]
        if not able and (others := _allowed(report, barred)):
            return self._meet(moment, name, Venue(others[tries % len(others)], (host,)))
        channels = sorted({channel for _, _, channel in able or hearings})
        chosen = channels[tries % len(channels)]
        venue = Venue(chosen, tuple(near for _, near, channel in hearings if channel == chosen))
        return self._meet(moment, name, venue) if name in self._meetings else venue

    def _meet(self, moment: Moment, name: str, venue: Venue) -> Venue:
        """Stay until the other side can have scanned and come. That may take no new plan."""
        timers = self._seat.timers
        self._meetings[name] = (venue, moment.after(timers.survey_s + 2 * timers.rescue_s))
        self._tries[name] += 1
        self._due_at[name] = moment.after(self._wait_s(name))
        return venue

    def _wait_s(self, name: str) -> float:
        doubled = 1 << min(self._tries[name], 12)
        return self._seat.timers.rescue_s * doubled * self._seat.rng.uniform(1, 2)


def _allowed(report: Report, barred: Collection[Channel]) -> list[Channel]:
    """The channels that a node may use, home first: another part of the mesh starts there too."""
    homes = {radio.info.home for radio in report.radios}
    usable = {channel for radio in report.radios for channel in radio.info.channels}
    allowed = (channel for channel in usable if not channel.overlaps(barred))
    return sorted(allowed, key=lambda channel: (channel not in homes, channel))
