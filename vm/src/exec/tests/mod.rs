//! The executor against a plain interpreter, on slow links, and on damaged files.

mod damage;
mod generate;
mod links;
mod meaning;
mod reference;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use tetrad_bytecode::{
    Digest, Instruction, Kind, MicroOp, Party, PartySet, Reg, Register, Segment, SlotType, Sweep,
};
use tokio::sync::Notify;

use super::*;
use crate::transport::{MAX_FRAME, Peer};

/// A digest that P0 and P1 can both keep.
const SEEN: Digest = Digest::Stream { receiver: Party::P1, cosigner: Party::P0 };

fn keys() -> Keys {
    let mut keys = Keys::default();
    (1..16).for_each(|bits| keys.insert(PartySet::from_bits(bits), Key::from_bytes([bits; 16])));
    keys
}

/// The frames on each channel.
type Link = [VecDeque<Vec<u8>>; 4];

/// Links in memory, each of which takes `window` unread bytes before it pushes back.
#[derive(Default)]
struct Network {
    queues: RefCell<[[Link; 4]; 4]>,
    window: usize,
    /// If set, frames are cut to this length on the way.
    cut: Option<usize>,
    frames: RefCell<[[usize; 4]; 4]>,
    gone: Cell<PartySet>,
    changed: Notify,
}

impl Network {
    fn with_window(window: usize) -> Network {
        Network { window, ..Network::default() }
    }

    fn leave(&self, party: Party) {
        self.gone.set(self.gone.get().with(party));
        self.changed.notify_waiters();
    }

    fn queue<R>(
        &self,
        (from, to, channel): (Party, Party, Channel),
        with: impl FnOnce(&mut VecDeque<Vec<u8>>) -> R,
    ) -> R {
        with(&mut self.queues.borrow_mut()[from.index()][to.index()][channel as usize])
    }

    async fn until<R>(&self, peer: Party, found: impl Fn() -> Option<R>) -> Result<R, Lost> {
        loop {
            match found() {
                Some(found) => return Ok(found),
                None if self.gone.get().contains(peer) => return Err(Lost::Closed),
                None => self.changed.notified().await,
            }
        }
    }
}

struct End<'a>(&'a Network, Party);

fn server(peer: Peer) -> Party {
    let Peer::Server(party) = peer else { panic!("segments talk only to servers") };
    party
}

impl Transport for End<'_> {
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        assert!((1..=MAX_FRAME).contains(&frame.len()));
        self.0.frames.borrow_mut()[self.1.index()][server(to).index()] += 1;
        let pieces = frame.chunks(self.0.cut.unwrap_or(MAX_FRAME)).map(<[u8]>::to_vec);
        self.0.queue((self.1, server(to), channel), |queue| queue.extend(pieces));
        self.0.changed.notify_waiters();
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        let link = (self.1, server(to), channel);
        let unread = || self.0.queue(link, |queue| queue.iter().map(Vec::len).sum::<usize>());
        self.0.until(server(to), || (unread() <= self.0.window).then_some(())).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        let link = (server(from), self.1, channel);
        let frame = self.0.until(server(from), || self.0.queue(link, VecDeque::pop_front)).await;
        self.0.changed.notify_waiters();
        frame
    }

    async fn close(&self) {}
}

/// One party's means to run a segment.
#[derive(Clone, Copy)]
struct Runner<'a> {
    network: &'a Network,
    role: Party,
    channel: Channel,
    tape: &'a Tape,
    threads: usize,
    progress: &'a dyn Fn(f64),
}

struct Outcome {
    outputs: Shares,
    transcript: Transcript,
    sent: [u64; 4],
}

impl<'a> Runner<'a> {
    fn new(network: &'a Network, role: Party, tape: &'a Tape) -> Runner<'a> {
        Runner { network, role, channel: Channel::Pre, tape, threads: 1, progress: &|_| () }
    }

    fn online(self) -> Runner<'a> {
        Runner { channel: Channel::Online, ..self }
    }

    async fn run(self, segment: &Segment) -> Result<Outcome, Error> {
        self.run_on(segment, Shares::new()).await
    }

    async fn run_on(self, segment: &Segment, inputs: Shares) -> Result<Outcome, Error> {
        let mut transcript = Transcript::with_combiners(&Key::from_bytes([99; 16]));
        let mut sent = [0; 4];
        let context = Context {
            role: self.role,
            keys: &keys(),
            transport: &End(self.network, self.role),
            channel: self.channel,
            inputs,
            tape: self.tape,
            transcript: &mut transcript,
            checkpoints: &super::RunUntil::END,
            threads: &Threads::new(self.threads).unwrap(),
            progress: self.progress,
            sent: &mut sent,
        };
        let outputs = execute(segment, context).await?;
        Ok(Outcome { outputs, transcript, sent })
    }
}

/// A sweep on three scratch words.
fn on_words(len: usize, ops: impl IntoIterator<Item = MicroOp>) -> Instruction {
    let registers = vec![Register::Scratch(Kind::Word); 3];
    Instruction::Run(Sweep { len, tile: 2048, registers, ops: ops.into_iter().collect() })
}

fn draw(dst: u32, site: u32) -> MicroOp {
    MicroOp::Draw { dst: Reg(dst), key: PartySet::ALL, site }
}

/// A segment whose slots are single words.
fn segment(code: impl IntoIterator<Item = Instruction>) -> Segment {
    let slots = vec![SlotType { kind: Kind::Word, len: 1 }; 2];
    Segment { slots, code: code.into_iter().collect(), ..Segment::default() }
}
