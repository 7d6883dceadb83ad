//! What an honest run sends outside its two segments. The VM's tests hold it to these figures.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Element, Endpoint, Interface, Part, Party, Program, Security};

/// The parts of a run, as costs are reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Phase {
    /// Sharing the inputs, and checking them.
    Input,
    /// The preprocessing segment.
    Pre,
    /// The online segment, and what its checkpoints open.
    Online,
    /// Key set-up, the checks on preprocessing, and the verdicts.
    Verify,
    /// Opening the outputs, and the word that they arrived.
    Output,
}

impl Phase {
    /// In the order of `cost.json`.
    pub const ALL: [Phase; 5] =
        [Phase::Input, Phase::Pre, Phase::Online, Phase::Verify, Phase::Output];

    /// Its key in `cost.json`.
    pub const fn name(self) -> &'static str {
        match self {
            Phase::Input => "input",
            Phase::Pre => "pre",
            Phase::Online => "online",
            Phase::Verify => "verify",
            Phase::Output => "output",
        }
    }
}

const DIGEST: u64 = 32;
/// A version and a program id.
const IDENTITY: u64 = 2 + DIGEST;
/// Then a role, a mode, a timeout, and a commitment for each of the sender's seven keys.
const HELLO: u64 = IDENTITY + 1 + 1 + 8 + 7 * DIGEST;
/// A digest of all hellos, and a contribution to each of the four keys that two servers share.
const REVEAL: u64 = DIGEST + 4 * 32;
/// Then a mode and the agreed timeout.
const WELCOME: u64 = IDENTITY + 1 + 8;
const SUMS: u64 = 40 * 8 + 16;
/// One side of one check of the verdict.
const BLINDED_TAG: u64 = 128 * 16;

/// The traffic of a whole run, less that of its segments.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Overhead {
    /// Payload by phase, sender and receiver. Neither is ever [`Endpoint::Store`].
    pub bytes: BTreeMap<(Phase, Endpoint, Endpoint), u64>,
    rounds: [u64; 5],
}

impl Overhead {
    /// The flags are those of a [`Program`](crate::Program).
    pub fn of(interface: &Interface, verifies_p0: bool, proves_labels: bool) -> Overhead {
        let mut overhead = Overhead::default();
        overhead.set_up(interface);
        overhead.inputs(interface);
        overhead.votes(verifies_p0);
        overhead.verdict(proves_labels);
        overhead.outputs(interface);
        overhead
    }

    /// With the program's checkpoints and openings, as if no loop ended early. On demand, each
    /// checkpoint has votes of its own.
    pub fn of_run(program: &Program, on_demand: bool) -> Overhead {
        let mut overhead =
            Overhead::of(&program.interface, program.verifies_p0, program.proves_labels);
        for (openings, repeats) in program.online.checkpoints() {
            let mut once = Overhead::default();
            if on_demand {
                once.votes(program.verifies_p0);
            }
            once.verdict(program.proves_labels);
            for part in Part::ALL {
                let wanted = openings.iter().filter(|it| it.to.contains(part.lacked_by()));
                let bytes =
                    wanted.map(|it| it.bytes(program.online.slots[it.shares[0].0 as usize]));
                if let bytes @ 1.. = bytes.sum::<usize>() as u64 {
                    once.open(Phase::Online, Endpoint::Server(part.lacked_by()), &[part], bytes);
                }
            }
            once.rounds[Phase::Online as usize] = 1;
            for ((phase, from, to), bytes) in once.bytes {
                overhead.add(phase, from, to, bytes.saturating_mul(repeats));
            }
            for (total, rounds) in overhead.rounds.iter_mut().zip(once.rounds) {
                *total = total.saturating_add(rounds.saturating_mul(repeats));
            }
        }
        overhead
    }

    /// The longest chain of messages that a server waits for in this phase.
    pub fn rounds(&self, phase: Phase) -> u64 {
        self.rounds[phase as usize]
    }

    /// The payload of one phase, over all senders.
    pub fn total(&self, phase: Phase) -> u64 {
        let of_phase = self.bytes.iter().filter(|((of, ..), _)| *of == phase);
        of_phase.fold(0, |sum, (_, &bytes)| sum.saturating_add(bytes))
    }

    fn set_up(&mut self, interface: &Interface) {
        for from in Party::ALL {
            for to in from.others() {
                self.between_servers(from, to, HELLO);
                self.between_servers(from, to, REVEAL);
            }
            for client in (0..=u16::MAX).take(interface.clients.len()).map(Endpoint::Client) {
                self.message(Phase::Verify, client, Endpoint::Server(from), IDENTITY);
                self.message(Phase::Verify, Endpoint::Server(from), client, WELCOME);
            }
        }
        self.rounds[Phase::Verify as usize] += 2;
        if interface.security == Security::Robust {
            Party::ALL.into_iter().for_each(|sender| self.broadcast(Phase::Verify, sender, 1));
            self.rounds[Phase::Verify as usize] += 2;
        }
    }

    fn inputs(&mut self, interface: &Interface) {
        let mut dealers = BTreeSet::new();
        for input in interface.inputs.iter().filter(|input| input.from != Endpoint::Store) {
            dealers.insert(input.from);
        }
        for &dealer in &dealers {
            let inputs = interface.inputs.iter().filter(|input| input.from == dealer);
            let bytes = size(inputs.map(|input| (input.element, input.elements())));
            for holder in Part::Masked.holders().iter().map(Endpoint::Server) {
                self.add(Phase::Input, dealer, holder, bytes);
            }
            if let Endpoint::Client(_) = dealer {
                self.open(Phase::Input, dealer, &Part::MASKS, bytes);
                self.notify(Phase::Input, dealer, 1);
            }
        }
        if let Some(last) = dealers.last() {
            for holder in Part::Masked.holders().iter() {
                self.broadcast(Phase::Input, holder, DIGEST * dealers.len() as u64);
            }
            self.rounds[Phase::Input as usize] = 2 + u64::from(matches!(last, Endpoint::Client(_)));
        }
    }

    fn votes(&mut self, verifies_p0: bool) {
        use Party::{P0, P3};
        for from in P0.others() {
            for to in from.others().filter(|&to| to != P0) {
                self.between_servers(from, to, DIGEST);
            }
            if verifies_p0 && from != P3 {
                self.between_servers(from, P3, SUMS);
            }
            self.broadcast(Phase::Verify, from, 1);
        }
        self.rounds[Phase::Verify as usize] += 3;
    }

    fn verdict(&mut self, proves_labels: bool) {
        use Party::{P0, P3};
        for from in P0.others() {
            let checks = if from == P3 || proves_labels { 2 } else { 1 };
            self.between_servers(from, P0, DIGEST + checks * BLINDED_TAG);
        }
        self.broadcast(Phase::Verify, P0, 1);
        self.rounds[Phase::Verify as usize] += 3;
    }

    fn outputs(&mut self, interface: &Interface) {
        let recipients: BTreeSet<Endpoint> =
            interface.outputs.iter().flat_map(|output| output.to.iter().copied()).collect();
        for client in (0..=u16::MAX).take(interface.clients.len()).map(Endpoint::Client) {
            let is_recipient = recipients.contains(&client);
            if is_recipient || interface.security == Security::Robust {
                self.notify(Phase::Output, client, 2);
            }
            for server in Party::ALL.into_iter().filter(|_| is_recipient) {
                self.message(Phase::Output, client, Endpoint::Server(server), 0);
            }
            if interface.stores() {
                self.notify(Phase::Output, client, 1);
            }
        }
        for recipient in recipients {
            let outputs = interface.outputs.iter().filter(|output| output.to.contains(&recipient));
            let bytes = size(outputs.map(|output| (output.element, output.elements())));
            let lacks = |part: &Part| match recipient {
                Endpoint::Server(party) => part.lacked_by() == party,
                Endpoint::Client(_) => true,
                Endpoint::Store => false,
            };
            let parts: Vec<Part> = Part::ALL.into_iter().filter(lacks).collect();
            self.open(Phase::Output, recipient, &parts, bytes);
            self.rounds[Phase::Output as usize] |= u64::from(recipient != Endpoint::Store);
        }
        if interface.stores() {
            Party::ALL
                .into_iter()
                .for_each(|to| self.notify(Phase::Output, Endpoint::Server(to), 1));
            self.rounds[Phase::Output as usize] += 1;
        }
    }

    /// Two holders of each part send it, and the last sends a digest.
    fn open(&mut self, phase: Phase, to: Endpoint, parts: &[Part], bytes: u64) {
        for part in parts {
            for (holder, bytes) in part.holders().iter().zip([bytes, bytes, DIGEST]) {
                self.add(phase, Endpoint::Server(holder), to, bytes);
            }
        }
    }

    fn notify(&mut self, phase: Phase, to: Endpoint, body: u64) {
        for server in Party::ALL {
            self.message(phase, Endpoint::Server(server), to, body);
        }
    }

    /// The other three get the message, and echo it to each other.
    fn broadcast(&mut self, phase: Phase, sender: Party, body: u64) {
        for to in sender.others() {
            for from in to.others() {
                self.message(phase, Endpoint::Server(from), Endpoint::Server(to), body);
            }
        }
    }

    fn between_servers(&mut self, from: Party, to: Party, body: u64) {
        self.message(Phase::Verify, Endpoint::Server(from), Endpoint::Server(to), body);
    }

    /// A control message starts with one byte that says what it is.
    fn message(&mut self, phase: Phase, from: Endpoint, to: Endpoint, body: u64) {
        self.add(phase, from, to, 1 + body);
    }

    fn add(&mut self, phase: Phase, from: Endpoint, to: Endpoint, bytes: u64) {
        if from != to && bytes > 0 {
            let sum = self.bytes.entry((phase, from, to)).or_default();
            *sum = sum.saturating_add(bytes);
        }
    }
}

/// Bits are padded to a whole byte after each tensor.
fn size(tensors: impl Iterator<Item = (Element, usize)>) -> u64 {
    tensors.fold(0, |sum, (element, len)| {
        sum.saturating_add(match element {
            Element::Bit => (len as u64).div_ceil(8),
            Element::Int | Element::Fix => (len as u64).saturating_mul(8),
        })
    })
}
