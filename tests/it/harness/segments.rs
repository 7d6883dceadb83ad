//! Runs the four servers' segments under keys that a test chooses, with no session around them.

use std::cell::RefCell;
use std::collections::BTreeMap;

use futures_util::future::{LocalBoxFuture, join_all};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::Rng;
use tetrad_bytecode::Party::{self, P0};
use tetrad_bytecode::{Element, Kind, Part, PartySet, Program};
use tetrad_vm::exec::{
    Checkpoints, Context, Key, Keys, RunUntil, Shares, Tape, Tensor, Threads, Transcript, Unopened,
    execute,
};
use tetrad_vm::transport::Channel;
use tokio::sync::Notify;

use super::adversary::{Adversary, stream};
use super::memory::{Network, Shape};
use super::{tensor, values};

pub struct Seen {
    /// All that each server got in the segments, the masked inputs first.
    pub views: [Vec<u8>; 4],
    /// What each checkpoint opened, end to end.
    pub opened: Vec<Vec<i64>>,
}

/// Random keys, but for those of one server, which a number then fixes.
pub fn keys(rng: &mut ChaCha8Rng, fixed: Option<(Party, u8)>) -> Keys {
    let mut keys = Keys::default();
    for set in (1..16).map(PartySet::from_bits) {
        let mut key = [0; 16];
        match fixed.filter(|&(party, _)| set.contains(party)) {
            Some((_, number)) => key.fill(number << 4 | set.bits()),
            None => rng.fill_bytes(&mut key),
        }
        keys.insert(set, Key::from_bytes(key));
    }
    keys
}

/// The inputs are a client's, and a bit input has one element.
pub fn run(programs: &[Program; 4], inputs: &[Vec<i64>], keys: &Keys) -> Seen {
    let mut masked = Shares::new();
    for ((index, spec), input) in (0u32..).zip(&programs[0].interface.inputs).zip(inputs) {
        let mut m = input.clone();
        for part in Part::MASKS {
            let mut masks = vec![0; m.len()];
            keys.get(part.holders()).unwrap().fill(index, 0, 0, &mut masks);
            m.iter_mut().zip(masks).for_each(|(m, mask)| *m = m.wrapping_add(mask as i64));
        }
        masked.insert((index, Part::Masked), tensor(spec.element, &m));
    }
    let network = Network::new(0, Shape { latency: std::time::Duration::ZERO, ..Shape::default() });
    let sockets = Party::ALL.map(|party| network.socket(party.into()));
    let (taps, table) = (sockets.each_ref().map(|it| Adversary::new(it, &[])), Table::default());
    let servers = join_all(programs.iter().zip(&taps).map(async |(program, transport)| {
        let (tape, threads, seat) =
            (&Tape::in_memory(), &Threads::default(), Seat(program.role, &table));
        let segments: [(_, _, &dyn Checkpoints); 2] = [
            (&program.pre, Channel::Pre, &RunUntil::END),
            (&program.online, Channel::Online, &seat),
        ];
        for (segment, channel, checkpoints) in segments {
            let context = Context {
                role: program.role,
                keys,
                transport,
                channel,
                inputs: if program.role == P0 { Shares::new() } else { masked.clone() },
                tape,
                transcript: &mut Transcript::with_combiners(&Key::from_bytes([0; 16])),
                checkpoints,
                threads,
                progress: &|_| {},
                sent: &mut [0; 4],
            };
            execute(segment, context).await.unwrap();
        }
    }));
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    let views = runtime.block_on(Adversary::serve(&taps, servers)).1.map(|view| {
        let routes = Party::ALL.map(|from| [Channel::Pre, Channel::Online].map(|it| (from, it)));
        let streams =
            routes.as_flattened().iter().flat_map(|it| stream(&view.received, it.0, it.1));
        masked.values().flat_map(Tensor::bytes).copied().chain(streams).collect()
    });
    let opened = table.shown.take().into_values().map(|shares| open(&shares).unwrap().concat());
    Seen { views, opened: opened.collect() }
}

/// Where the servers lay down their shares at each checkpoint.
#[derive(Default)]
struct Table {
    shown: RefCell<BTreeMap<u64, [Vec<Unopened>; 4]>>,
    changed: Notify,
}

struct Seat<'a>(Party, &'a Table);

/// `None` until P1 and P2 are there, who have all four shares between them.
fn open([_, first, second, _]: &[Vec<Unopened>; 4]) -> Option<Vec<Vec<i64>>> {
    let value = |(first, second): (&Unopened, &Unopened)| {
        let ([m, l1, l3], l2) = (first.shares.each_ref().map(values), values(&second.shares[1]));
        let low_bits = (u64::MAX >> (64 - first.opening.width)) as i64;
        let word = |i: usize| [l1[i], l2[i], l3[i]].into_iter().fold(m[i], i64::wrapping_sub);
        (0..m.len()).map(|i| word(i) & low_bits).collect()
    };
    (!first.is_empty() && !second.is_empty()).then(|| first.iter().zip(second).map(value).collect())
}

impl Checkpoints for Seat<'_> {
    fn pass<'a>(
        &'a self,
        number: u64,
        _: &'a Transcript,
        own: Vec<Unopened>,
    ) -> LocalBoxFuture<'a, Option<Vec<Tensor>>> {
        let &Seat(me, table) = self;
        table.shown.borrow_mut().entry(number).or_default()[me.index()] = own.clone();
        table.changed.notify_waiters();
        Box::pin(async move {
            loop {
                let opened = open(&table.shown.borrow()[&number]);
                let Some(opened) = opened else {
                    table.changed.notified().await;
                    continue;
                };
                let wanted = own.iter().zip(opened).filter(|it| it.0.opening.to.contains(me));
                let element = |kind| if kind == Kind::Bit { Element::Bit } else { Element::Int };
                return Some(
                    wanted.map(|(it, all)| tensor(element(it.shares[0].kind()), &all)).collect(),
                );
            }
        })
    }
}
