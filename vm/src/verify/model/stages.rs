//! The stages of a run: what the cheater can do in each, and by when an honest server is through it.

use std::time::Duration;

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::PartySet;
use tokio::time::Instant;

use super::broadcast::{Broadcast, NOTHING, TRUTH};
use super::choices::Choices;
use super::run::{Ending, Mode, SKEW, Scenario, Stage, State};
use crate::party::message::majority;
use crate::party::schedule::{Due, Schedule};
use crate::verify::HOLDERS;
use crate::verify::blame::{self, Ruling, Verdict, Vote};

/// The longest flight of a message between honest parties.
const FLIGHT: Duration = Duration::from_secs(1);
const NO_TIME: Duration = Duration::ZERO;

/// How the cheater plays its part in one exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Play {
    Right,
    Wrong,
    Never,
}

const PLAYS: [Play; 3] = [Play::Right, Play::Wrong, Play::Never];

/// Where each honest server goes next.
type Next = [Stage; 4];

pub struct Transition<'a> {
    pub run: &'a Scenario,
    pub due: &'a Schedule,
    pub state: State,
    pub choices: &'a mut Choices,
}

impl Transition<'_> {
    /// `None` if the stage is the last, or these choices cannot happen.
    pub fn take(&mut self) -> Option<Next> {
        Some(match self.state.stage {
            Stage::SetUp => self.set_up(),
            Stage::Inputs => self.inputs(),
            Stage::Preprocessing => self.preprocessing(),
            Stage::Voting(votes) => self.voting(votes)?,
            Stage::Audit => self.audit(),
            Stage::Online => self.online(),
            Stage::Judging(verdict) => self.judging(verdict),
            Stage::Showing => self.showing(),
            Stage::Closing(ending) => self.closing(ending),
            Stage::Aborted | Stage::Over => return None,
        })
    }

    fn is_present(&self, party: Party) -> bool {
        self.state.present.contains(party)
    }

    fn holders(&self) -> impl Iterator<Item = Party> + use<> {
        self.state.present.intersection(HOLDERS).iter()
    }

    fn latest(&self, times: [Instant; 4], among: PartySet) -> Instant {
        let present = self.state.present.intersection(among).iter();
        present.map(|party| times[party.index()]).max().unwrap_or(self.run.start)
    }

    fn named(&self, trusted: Party) -> Stage {
        if self.run.is_robust { Stage::Closing(Ending::Trusted(trusted)) } else { Stage::Aborted }
    }

    /// Whether an honest party's message is taken for late.
    fn misses(&mut self, sent: Instant, deadline: Instant, name: &str) -> bool {
        self.choices.may(sent + FLIGHT > deadline, ("an honest party misses", name))
    }

    /// What each honest server hears. An honest sender says `truth` at `sent`, and a cheater any of
    /// `lies`. An echo takes `echoing` beyond its flight.
    fn broadcast<V: Copy + std::fmt::Debug>(
        &mut self,
        (sender, sent, truth): (Party, Instant, Option<V>),
        lies: &[V],
        (due, echoing): (Due, Duration),
    ) -> [Option<V>; 4] {
        let State { cheater, present, clock, .. } = self.state;
        let sender_is_late = sent + FLIGHT > due.sent;
        let is_late = |party: &Party| match *party == sender {
            true => sender_is_late,
            false => clock[party.index()].max(due.sent + SKEW) + echoing + FLIGHT > due.echoed,
        };
        let late = present.iter().filter(is_late).fold(PartySet::NONE, PartySet::with);
        let outcomes = Broadcast { sender, cheater, present, late }.outcomes();
        let heard = self.choices.pick(("heard from", sender, "with late", late), &outcomes);
        let mut meanings = [None; 4];
        for symbol in (TRUTH..4).filter(|symbol| heard.contains(symbol)) {
            meanings[usize::from(symbol)] = match symbol == TRUTH && sender != cheater {
                true => truth,
                false => Some(self.choices.pick(("it means", symbol), lies)),
            };
        }
        heard.map(|symbol| meanings[usize::from(symbol)].filter(|_| symbol != NOTHING))
    }

    /// The cheater can keep any server waiting until that server's own deadline.
    fn wait_until(&mut self, deadline: Instant) {
        self.state.clock = self.state.clock.map(|time| time.max(deadline + SKEW));
    }

    fn set_up(&mut self) -> Next {
        for party in self.state.present.iter() {
            if self.choices.may(true, ("the cheater fails the set-up at", party)) {
                self.state.present = self.state.present.without(party);
            }
        }
        self.state.clock = self.state.clock.map(|time| time + self.run.work.disk);
        let mut next = [Stage::Inputs; 4];
        for sender in Party::ALL.into_iter().filter(|_| self.run.confirms_ready) {
            let said = (sender, self.state.clock[sender.index()], Some(()));
            let heard = self.broadcast(said, &[()], (self.due.ready, NO_TIME));
            (0..4).filter(|&i| heard[i].is_none()).for_each(|i| next[i] = Stage::Aborted);
        }
        self.wait_until(self.due.ready.echoed);
        next
    }

    /// The cheater deals, and so does an honest server. Of a client there is only the timing.
    fn inputs(&mut self) -> Next {
        let (due, work, cheater) = (self.due, self.run.work.inputs, self.state.cheater);
        self.state.has_begun = !self.state.some_have_aborted();
        // A client's clock starts a flight after the servers', and it waits for all masks.
        let masks_sent =
            self.latest(self.state.clock, PartySet::ALL).max(due.greeted + SKEW) + work;
        let client_sent = due.masks + SKEW + FLIGHT + work;
        if self.misses(masks_sent, due.masks, "masks")
            || self.misses(client_sent, due.dealt, "dealt")
        {
            return [Stage::Aborted; 4];
        }
        self.wait_until(due.dealt);

        // For each holder, the tags of the cheater's input and of the honest server's.
        const RIGHT: u8 = 1;
        let lies: Vec<_> = (0..3).flat_map(|tag| [[tag, RIGHT], [tag, 2]]).collect();
        let heard = [P1, P2, P3].map(|holder| {
            let got = match self.is_present(holder) {
                true => self.choices.pick(("the cheater deals to", holder), &[0, 1, 2]),
                false => 0,
            };
            let said = (holder, self.state.clock[holder.index()] + work, Some([got, RIGHT]));
            self.broadcast(said, &lies, (due.tags, work))
        });
        self.wait_until(due.tags.echoed);
        let sent = self.latest(self.state.clock, HOLDERS) + work;
        if self.misses(sent, due.repaired, "repaired") {
            return [Stage::Aborted; 4];
        }
        // The cheater holds back its copy of a repair, and the receiver then hashes both.
        self.wait_until(due.repaired);
        self.state.clock = self.state.clock.map(|time| time + work);

        let honest_dealer = cheater.others().last().unwrap_or(P0);
        let then =
            if self.run.mode == Mode::Stocked { Stage::Online } else { Stage::Preprocessing };
        Party::ALL.map(|party| {
            let has_failed = |&(position, _): &(usize, Party)| {
                let lists = heard.iter().filter_map(|it| it[party.index()]);
                let tags: Vec<u8> = lists.map(|list| list[position]).collect();
                majority(&tags).is_none_or(|&tag| tag == 0)
            };
            let mut failed = [cheater, honest_dealer].into_iter().enumerate().filter(has_failed);
            match (failed.next(), failed.next()) {
                (None, _) => then,
                (Some((_, dealer)), None) => self.named(blame::other_than(dealer)),
                _ => Stage::Aborted,
            }
        })
    }

    fn alongside(&self) -> Duration {
        if self.run.mode == Mode::OnDemand { self.run.work.online } else { NO_TIME }
    }

    fn preprocessing(&mut self) -> Next {
        let (due, pre, alongside) = (self.due, self.run.work.pre, self.alongside());
        let State { cheater, clock, .. } = self.state;
        // From the split, P0 computes four times over. On demand a stalled online segment stops a
        // receiver's reading, until the online deadline.
        // It waits for no checkpoint, so later votes find the time that it takes already allowed.
        let is_first = self.state.checkpoints_passed == 0;
        let started = if is_first { clock[0].max(due.split + SKEW) } else { due.split + SKEW };
        let served = started + 4 * pre + alongside;
        let unblocked = if self.run.mode == Mode::OnDemand { due.online } else { due.split };
        let done = clock.map(|time| time.max(unblocked + SKEW) + due.patience + pre + alongside);
        // A cheating receiver starts to read at the last moment.
        self.state.busy[0] = served.max(due.preprocessed + SKEW + pre);

        let mut streams = [Play::Never; 4];
        for receiver in self.holders() {
            streams[receiver.index()] = if cheater == P0 {
                self.choices.pick(("P0's stream to", receiver), &PLAYS)
            } else if !self.is_present(P0)
                || self.misses(served, due.split + due.patience, "patience")
                || self.misses(done[receiver.index()], due.preprocessed, "preprocessed")
            {
                Play::Never
            } else {
                Play::Right
            };
        }
        let sums = match self.is_present(P3) {
            true => self.choices.pick("the cheater's part in the sums", &PLAYS),
            false => Play::Right,
        };
        self.state.p1_sent_wrong_sums = cheater == P1 && sums == Play::Wrong;
        self.state.is_tainted |=
            streams.contains(&Play::Wrong) || (cheater, sums) == (P0, Play::Wrong);

        let mut votes = [None; 4];
        for voter in self.holders() {
            let mut certain = match streams[voter.index()] {
                Play::Right => vec![],
                Play::Wrong => HOLDERS.without(voter).iter().map(Vote::Differs).collect(),
                Play::Never => vec![Vote::Absent(P0)],
            };
            // The cheater can hang up at any time, and the voter can hear of a complaint first.
            let mut possible = vec![Vote::Absent(cheater), Vote::Moot];
            for cosigner in HOLDERS.without(voter).iter() {
                if cosigner == cheater {
                    possible.push(Vote::Differs(cheater));
                } else if streams[cosigner.index()] == Play::Never {
                    certain.push(Vote::Absent(cosigner));
                } else if done[cosigner.index()] + FLIGHT > due.cosigned {
                    possible.push(Vote::Absent(cosigner));
                }
            }
            match (voter, sums) {
                (P3, Play::Wrong) => certain.push(Vote::Sums),
                (P3, Play::Never) => certain.push(Vote::Absent(cheater)),
                _ if certain.is_empty() => certain.push(Vote::Pass),
                _ => {}
            }
            votes[voter.index()] = Some(self.choices.pick(voter, &[certain, possible].concat()));
            self.state.busy[voter.index()] = done[voter.index()].max(due.cosigned + SKEW);
        }
        [Stage::Voting(votes); 4]
    }

    fn voting(&mut self, votes: [Option<Vote>; 4]) -> Option<Next> {
        let mut lies = vec![Vote::Pass, Vote::Sums, Vote::Moot];
        lies.extend(Party::ALL.into_iter().flat_map(|it| [Vote::Absent(it), Vote::Differs(it)]));
        let heard = [P1, P2, P3].map(|voter| {
            let said = (voter, self.state.busy[voter.index()], votes[voter.index()]);
            let heard = self.broadcast(said, &lies, (self.due.votes, NO_TIME));
            heard.map(|vote| blame::valid(vote, voter, true))
        });
        let heard_by = |party: Party| heard.map(|votes| votes[party.index()]);
        let is_groundless = |voter: Party| {
            votes[voter.index()] == Some(Vote::Moot)
                && !heard_by(voter).into_iter().any(blame::is_complaint)
        };
        if self.holders().any(is_groundless) {
            return None;
        }
        self.wait_until(self.due.votes.echoed);
        Some(Party::ALL.map(|party| match blame::after_votes(heard_by(party)) {
            Ruling::Passed => Stage::Online,
            Ruling::Audit if self.run.is_robust => Stage::Audit,
            Ruling::Audit | Ruling::TooManySilent(_) => Stage::Aborted,
            Ruling::Caught { trusted, .. } => self.named(trusted),
        }))
    }

    fn audit(&mut self) -> Next {
        let (due, clock) = (self.due, self.state.clock);
        if self.misses(self.latest(clock, HOLDERS), due.audit_seed, "audit seed") {
            return [Stage::Aborted; 4];
        }
        let recomputed = clock[0].max(due.audit_seed + SKEW) + self.run.work.pre + self.alongside();
        let is_contradicted = self.state.p1_sent_wrong_sums
            || self.choices.may(self.state.cheater == P0, "P0 contradicts P1")
            || self.misses(recomputed, due.audit_sums, "audit sums");
        let said = (P3, clock[3].max(due.audit_sums + SKEW), Some(is_contradicted));
        let heard = self.broadcast(said, &[false, true], (due.audit_result, NO_TIME));
        self.wait_until(due.audit_result.echoed);
        heard.map(|result| self.named(blame::after_audit(result == Some(true))))
    }

    fn online(&mut self) -> Next {
        let (due, work, cheater) = (self.due, self.run.work, self.state.cheater);
        // P0 finishes preprocessing before it listens for the checks.
        self.state.clock[0] = self.state.clock[0].max(self.state.busy[0]);
        let begun = match self.run.mode {
            // A cheating P0 uses up each receiver's patience in turn.
            Mode::OnDemand => {
                self.state.resumed.max(due.split + SKEW) + 3 * due.patience + work.pre
            }
            Mode::Whole | Mode::Stocked => self.latest(self.state.clock, HOLDERS),
        };
        let mut done = begun + work.online;
        let mut differ = self.holders().count() + usize::from(cheater != P0) < 3
            || self.misses(done, due.online, "online");
        let mut stalled = differ;
        if cheater != P0 {
            // P3 sends nothing, but can stop reading.
            let plays = if cheater == P3 { &[Play::Right, Play::Never][..] } else { &PLAYS };
            let play = self.choices.pick("the cheater's online part", plays);
            self.state.is_tainted |= play == Play::Wrong;
            (differ, stalled) = (differ || play != Play::Right, stalled || play == Play::Never);
            if self.choices.may(play != Play::Never, "they come at the last moment") {
                done = done.max(due.online + SKEW + work.online);
            }
        }
        if stalled {
            done = done.max(due.online + SKEW);
        }
        self.state.digests_differ = differ;
        self.state.busy = self.state.clock.map(|time| time.max(done));
        self.state.busy[0] = self.state.clock[0] + work.online;
        if !self.is_present(P0) {
            return [Stage::Judging(None); 4];
        }

        // The cheater can spoil or withhold its own side of a check, or sign another digest.
        let reject = Verdict::Reject { sigma: [0; 16] };
        let mut verdicts = vec![Verdict::Absent(cheater)];
        verdicts.extend(HOLDERS.without(cheater).iter().map(|it| Verdict::Dispute([cheater, it])));
        verdicts.extend([reject].into_iter().chain((!differ).then_some(Verdict::Accept)));
        for holder in HOLDERS.without(cheater).iter() {
            if !self.is_present(holder) {
                verdicts = vec![Verdict::Absent(holder), Verdict::Absent(cheater)];
            } else if self.state.busy[holder.index()] + FLIGHT > due.checks {
                verdicts.push(Verdict::Absent(holder));
            }
        }
        [Stage::Judging(Some(self.choices.pick("P0 finds", &verdicts))); 4]
    }

    fn judging(&mut self, found: Option<Verdict>) -> Next {
        let mut lies = vec![Verdict::Accept];
        for party in Party::ALL {
            lies.push(Verdict::Absent(party));
            lies.extend(Party::ALL.map(|other| Verdict::Dispute([party, other])));
        }
        // With a wrong `sigma` it counts as no verdict, which the broadcast covers.
        lies.extend(self.state.digests_differ.then_some(Verdict::Reject { sigma: [0; 16] }));
        let said = (P0, self.state.clock[0].max(self.due.checks + SKEW), found);
        let heard = self.broadcast(said, &lies, (self.due.verdict, NO_TIME));
        self.wait_until(self.due.verdict.echoed);
        let has_more = self.state.checkpoints_passed < self.run.checkpoints;
        let is_checkpoint = self.choices.may(has_more, "this verdict guards an opening");
        heard.map(|verdict| match blame::after_verdict(verdict) {
            None if is_checkpoint => Stage::Showing,
            None => Stage::Closing(Ending::Opened),
            Some(trusted) => self.named(trusted),
        })
    }

    /// The cheater holds back its copy until the deadline. Whoever misses an honest one aborts alone.
    fn showing(&mut self) -> Next {
        let State { clock, busy, present, .. } = self.state;
        let finished = self.latest(clock, PartySet::ALL).max(self.latest(busy, PartySet::ALL));
        let is_short = self.misses(finished + self.run.work.online, self.due.shown, "shown");
        self.wait_until(self.due.shown);
        self.state.resumed = self.latest(self.state.clock, PartySet::ALL);
        self.state.checkpoints_passed += 1;
        let votes_again = self.run.mode == Mode::OnDemand;
        let mut next = [if votes_again { Stage::Preprocessing } else { Stage::Online }; 4];
        if let Some(victim) =
            present.iter().last().filter(|_| is_short || present.iter().count() < 3)
        {
            next[victim.index()] = Stage::Aborted;
        }
        next
    }

    /// Whoever misses what it is owed here aborts alone.
    fn closing(&mut self, ending: Ending) -> Next {
        let (due, work) = (self.due, self.run.work);
        let free = self.latest(self.state.clock, PartySet::ALL);
        let is_short = match ending {
            Ending::Opened => {
                let finished = free.max(self.latest(self.state.busy, PartySet::ALL));
                self.misses(finished + work.outputs, due.opened, "opened")
            }
            Ending::Trusted(_) => {
                let computed = due.opened + SKEW + work.inputs + work.clear + work.outputs;
                self.misses(free + work.inputs, due.opened, "opened")
                    || self.misses(computed, due.delivered, "delivered")
            }
        };
        let written = due.delivered + SKEW + work.disk;
        let is_short = is_short || self.misses(written, due.stored, "stored");
        let mut next = [Stage::Over; 4];
        if let Some(victim) = self.state.present.iter().last().filter(|_| is_short) {
            next[victim.index()] = Stage::Aborted;
        }
        next
    }
}
