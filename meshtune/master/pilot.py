"""When to plan, and what becomes of a plan: it is dropped, put to the operator, or rolled out."""

import math
from collections import Counter

from meshtune.master import reasons
from meshtune.master.draft import Draft
from meshtune.master.job import Job, Outcome, make_job
from meshtune.master.parts import split
from meshtune.master.rollout import Rollout
from meshtune.master.roster import Roster
from meshtune.master.setbacks import Setbacks, has_learnt
from meshtune.master.topology import Surveyor, Topology
from meshtune.planning.options import Options
from meshtune.protocol.messages import Preview
from meshtune.protocol.moment import Moment
from meshtune.protocol.records import Serial
from meshtune.protocol.role import Seat

_MAX_DISCARDS = 2  # plans in a row that the mesh outran; a restless mesh still gets one
_PHASES = {"prepared": "preparing", "switched": "switching"}


class Pilot:
    def __init__(self, now: float, seat: Seat, roster: Roster, options: Options) -> None:
        self.surveyor = Surveyor(seat, roster)
        self.setbacks = Setbacks(seat.timers)
        self.draft: Draft | None = None
        self.rollout: Rollout | None = None
        self.kept: Draft | None = None  # the last plan that this master confirmed
        self.warnings: tuple[str, ...] = ()
        self.rollouts: Counter[str] = Counter()
        self.gathered = False
        self.request: str | None = None  # why the operator wants a plan
        self.revert = False
        self._seat = seat
        self._roster = roster
        self._options = options
        self._rest = "gathering"  # the phase while nothing is under way
        self._review_at = now + seat.timers.heartbeat_s
        self._restless_since: float | None = None
        self._remeasure_at = now
        self._accepted: int | None = None  # a situation that planning cannot improve
        self._number = 0
        self._discards = 0
        roster.newcomer_at = now

    @property
    def phase(self) -> str:
        if self.rollout:
            return _PHASES.get(
                self.rollout.step, "waiting" if self.rollout.failure else "verifying"
            )
        if self.draft:
            return "awaiting-approval" if self.draft.parts else "planning"
        return self._rest

    def review(self, now: float) -> None:
        """Look at the mesh again, without the usual wait for quiet."""
        self._review_at, self._accepted = now, None

    def advance(self, moment: Moment) -> None:
        if self.rollout and self.draft:
            self.rollout.advance(moment)
            if not self.rollout.done:
                return
            self._conclude(moment.now, self.rollout, self.draft)
        if self.draft and not self.draft.parts:
            return
        timers, changed_at = self._seat.timers, self._roster.changed_at
        if changed_at is not None:
            if self._restless_since is None:
                self._restless_since = moment.now
            quiet_at = min(changed_at + timers.claim_s, self._restless_since + timers.lease_s)
            if moment.reached(quiet_at):
                self._review_at = moment.now
        if moment.reached(self._review_at):
            self._roster.changed_at = self._restless_since = None
            later = Moment(moment.now)
            self._rest = self._decide(later, self.surveyor.survey(later))
            self._review_at = later.wake_at
            moment.reached(self._review_at)

    def _decide(self, moment: Moment, topology: Topology) -> str:
        """Start to plan if there is cause. Returns the phase to rest in."""
        roster, timers = self._roster, self._seat.timers
        settings = roster.settings
        expecting = topology.named_at is not None or roster.awaits_strangers()
        wait_s = timers.gather_s if expecting else 0 if self.gathered else timers.retry_s
        if not moment.reached(max(roster.newcomer_at, topology.named_at or -math.inf) + wait_s):
            return "gathering"
        reports = topology.reports.values()
        if not reports or any(r.stage == "switching" or r.term != roster.term for r in reports):
            return "waiting"
        if any(member.doubted_at is not None for member in roster.online()):
            moment.after(timers.retry_s)  # Its report may be out of date, and will soon be settled.
            return self._rest
        self.gathered = True
        shape, situation = reasons.shape(topology, settings), reasons.situation(topology, settings)
        if self.draft:
            if self.draft.situation == situation and not self.request:
                return self._rest
            self.draft = None
        reason = self.request or self._cause(moment, topology, situation)
        if reason is None:
            return "stuck" if self._is_stuck(situation) else "settled"
        emergency = reasons.emergency(topology) is not None
        urgent = self.revert or settings.home or emergency
        if settings.paused and not (urgent or self.request):
            return "paused"
        if self.setbacks.gave_up(shape):
            return "stuck"
        is_news = emergency and shape != self.setbacks.shape
        if not is_news and not moment.reached(self.setbacks.retry_at):
            return "waiting"
        fragile = dict(self.setbacks.fragile)
        job = make_job(topology, self._options, settings, fragile, self.revert, emergency)
        self.draft = Draft(reason, topology, shape, situation, job, urgent)
        self._seat.voice.note(f"plans for {len(topology.reports)} nodes: {reason}")
        self._seat.voice.compute(job)
        return "waiting"

    def _cause(self, moment: Moment, topology: Topology, situation: int) -> str | None:
        if situation != self._accepted:
            if reason := reasons.mismatch(topology, self._options, self._roster.settings):
                return reason
            if self._rest == "gathering" and not self.kept and not self._number:
                self._seat.voice.note("adopts the running plan: it fits the mesh")
            self.warnings = ()
            self.setbacks.succeeded()
        calm = not self._roster.settings.paused
        if self._roster.remeasured and calm and moment.reached(self._remeasure_at):
            return "measurements have changed"
        return None

    def _is_stuck(self, situation: int) -> bool:
        return situation == self._accepted and any(w.startswith("no plan") for w in self.warnings)

    def computed(self, now: float, job: Job, outcome: Outcome) -> None:
        draft, voice, roster = self.draft, self._seat.voice, self._roster
        if draft is None or draft.job is not job:
            return
        self.draft, self._review_at = None, now
        fresh = reasons.situation(self.surveyor.survey(Moment(now)), roster.settings)
        if fresh != draft.situation and self._discards < _MAX_DISCARDS:
            self._discards += 1
            voice.note("plans again: the mesh changed meanwhile")
            return
        self._discards = 0
        roster.remeasured, self._remeasure_at = False, now + 2 * self._seat.timers.survey_s
        self.surveyor.rescued(now, draft.topology)
        for warning in outcome.warnings:
            if warning not in self.warnings:
                voice.note(warning)
        self.warnings = outcome.warnings
        for name, report in draft.topology.reports.items():
            if report.dry_run and name in outcome.preview and name in roster.members:
                voice.send(Preview(channels=outcome.preview[name]), roster.members[name].peer)
        draft.outcome = outcome
        if outcome.crashed:
            self.setbacks.failed(now, draft.shape)
        elif self._cut_into_parts(draft, outcome):
            self._offer(now, draft)
        else:
            self._leave(draft)

    def _cut_into_parts(self, draft: Draft, outcome: Outcome) -> bool:
        """Returns whether there is a plan, and one that differs from what runs."""
        if outcome.plan is None:
            return False
        self._number += 1
        topology, draft.serial = draft.topology, Serial(self._roster.term, self._number)
        draft.parts = split(
            outcome.plan, draft.serial, outcome.links, topology.addresses, self._seat.timers
        )
        if draft.changes_nothing():
            self._seat.voice.note("keeps the running plan: none is clearly better")
            return False
        return True

    def _offer(self, now: float, draft: Draft) -> None:
        self.draft = draft
        scheduled = draft.outcome and draft.outcome.plan and draft.outcome.plan.slots
        if self._roster.settings.approval and not draft.urgent and (draft.moved() or scheduled):
            self.request = None
            self._seat.voice.note(f"waits for approval of plan {draft.serial}")
        else:
            self.roll_out(now, draft)

    def _leave(self, draft: Draft) -> None:
        self.draft, self._accepted = None, draft.situation
        self.request, self.revert = None, False

    def reject(self, now: float, draft: Draft) -> None:
        self._leave(draft)
        self._review_at = now

    def roll_out(self, now: float, draft: Draft) -> None:
        assert draft.parts and draft.serial and draft.outcome
        members, reports, moved = self._roster.members, draft.topology.reports, draft.moved()
        peers = {name: members[name].peer for name in reports if name in members}
        spared = draft.renewals()
        spared.pop(self._seat.me.node, None)  # The master must not miss its own commit.
        parts = {peer: draft.parts[name] for name, peer in peers.items() if name not in spared}
        renewals = {peer: spared[name] for name, peer in peers.items() if name in spared}
        delays = [radio.info.retune_s for name in moved for radio in reports[name].radios]
        before, after = draft.outcome.interference or (0, 0)
        self._seat.voice.note(
            f"rolls out plan {draft.serial}: {len(moved)} of {len(peers)} nodes retune, "
            f"and interference goes from {before} to {after}"
        )
        retune_s = max(*delays, 0.01) if delays else 0.0
        self.rollout = Rollout(now, self._seat, draft.serial, parts, renewals, retune_s)

    def _conclude(self, now: float, rollout: Rollout, draft: Draft) -> None:
        voice, roster = self._seat.voice, self._roster
        self.rollout = self.draft = None
        self._rest, self._review_at = "waiting", math.inf
        self._restless_since, roster.changed_at = None, now
        for peer in rollout.silent:
            roster.doubt(now, peer)
        if rollout.failure is None:
            self.rollouts["confirmed"] += 1
            self.kept, self.request, self.revert = draft, None, False
            self.setbacks.succeeded()
            voice.note(f"plan {rollout.serial} is confirmed")
            return
        self.rollouts["failed"] += 1
        voice.note(f"called off plan {rollout.serial}: {rollout.failure}")
        reports = {member.peer.node: member.report for member in roster.online()}
        if not has_learnt(draft.topology.reports, reports):
            self.setbacks.failed(now, draft.shape)
        if rollout.timed_out and rollout.switched:
            for a, b in self.setbacks.blame(reports, draft.job.running):
                voice.note(f"leaves the link from {a} to {b} on its channel: it failed elsewhere")
        if self.setbacks.gave_up(draft.shape):
            voice.note("stops trying until the mesh changes, or until told to replan")

    def drop_draft(self, now: float) -> None:
        if self.draft and not self.rollout:
            self.draft, self._review_at = None, now

    def new_term(self, now: float) -> None:
        """Another part of the mesh has come: wait for its nodes, as at the start."""
        self.drop_draft(now)
        self.gathered, self._rest = False, "gathering"
        self._roster.newcomer_at = self._review_at = now
