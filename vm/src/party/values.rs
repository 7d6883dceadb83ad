//! Who gives and gets which values, and whether given tensors fit the program.

use std::collections::BTreeMap;

use tetrad_bytecode::{Endpoint, InputSpec, Interface, Kind, Part, SlotType};

use super::{Error, Inputs, Values};
use crate::exec::{self, Shares, Tensor};
use crate::transport::{MAX_FRAME, Peer};

/// Some of a program's inputs, or some of its outputs.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bundle {
    /// Positions in the interface.
    pub indices: Vec<u32>,
    pub types: Vec<SlotType>,
}

impl Bundle {
    pub fn inputs(interface: &Interface, keep: impl Fn(&InputSpec) -> bool) -> Bundle {
        let kept = (0..).zip(&interface.inputs).filter(|(_, input)| keep(input));
        let (indices, types) = kept.map(|(index, input)| (index, type_of(input))).unzip();
        Bundle { indices, types }
    }

    pub fn outputs(interface: &Interface, to: Endpoint) -> Bundle {
        let kept = (0..).zip(&interface.outputs).filter(|(_, output)| output.to.contains(&to));
        let typed =
            kept.map(|(i, it)| (i, SlotType { kind: it.element.kind(), len: it.elements() }));
        let (indices, types) = typed.unzip();
        Bundle { indices, types }
    }

    pub fn is_empty(&self) -> bool {
        self.indices.is_empty()
    }

    /// One part of each value, out of what a segment gave.
    pub fn part(&self, shares: &Shares, part: Part) -> Result<Vec<Tensor>, Error> {
        let pick = |(&index, &ty): (&u32, &SlotType)| {
            let share = shares.get(&(index, part)).filter(|share| fits(share, ty)).cloned();
            let missing = || format!("share {part:?} of value {index} is missing or misshapen");
            share.ok_or_else(|| exec::Error::Bytecode(missing()).into())
        };
        self.indices.iter().zip(&self.types).map(pick).collect()
    }

    /// Files one part of each value.
    pub fn insert(&self, shares: &mut Shares, part: Part, tensors: Vec<Tensor>) {
        shares.extend(self.indices.iter().map(|&index| (index, part)).zip(tensors));
    }
}

/// Everyone who gives inputs, with those inputs.
pub(crate) fn dealers(interface: &Interface) -> BTreeMap<Peer, Bundle> {
    let mut dealers = BTreeMap::<Peer, Bundle>::new();
    for (index, input) in (0..).zip(&interface.inputs) {
        if let Some(dealer) = peer(input.from) {
            let bundle = dealers.entry(dealer).or_default();
            bundle.indices.push(index);
            bundle.types.push(type_of(input));
        }
    }
    dealers
}

/// Everyone who gets outputs, with those outputs.
pub(crate) fn recipients(interface: &Interface) -> BTreeMap<Peer, Bundle> {
    let mut recipients = BTreeMap::new();
    for &to in interface.outputs.iter().flat_map(|output| &output.to) {
        if let Some(peer) = peer(to) {
            recipients.entry(peer).or_insert_with(|| Bundle::outputs(interface, to));
        }
    }
    recipients
}

pub(crate) fn peer(endpoint: Endpoint) -> Option<Peer> {
    match endpoint {
        Endpoint::Server(party) => Some(Peer::Server(party)),
        Endpoint::Client(index) => Some(Peer::Client(index)),
        Endpoint::Store => None,
    }
}

pub(crate) fn endpoint(peer: Peer) -> Endpoint {
    match peer {
        Peer::Server(party) => Endpoint::Server(party),
        Peer::Client(index) => Endpoint::Client(index),
    }
}

fn type_of(input: &InputSpec) -> SlotType {
    SlotType { kind: input.element.kind(), len: input.elements() }
}

fn fits(tensor: &Tensor, ty: SlotType) -> bool {
    (tensor.kind(), tensor.len()) == (ty.kind, ty.len)
}

/// Checks that a party has exactly its own inputs and its shares of the stored ones.
pub(crate) fn check(interface: &Interface, me: Peer, given: &Inputs) -> Result<(), Error> {
    check_own(interface, me, &given.values)?;
    let holds = |part: &Part| matches!(me, Peer::Server(it) if it != part.lacked_by());
    for (index, input) in (0..).zip(&interface.inputs).filter(|(_, it)| it.from == Endpoint::Store)
    {
        let problem = |part| match given.stored.get(&(index, part)) {
            Some(share) => misfit(share, input),
            None => Some("must come from the store".into()),
        };
        if let Some(problem) = Part::ALL.into_iter().filter(holds).find_map(problem) {
            return Err(Error::Input(format!("input `{}` {problem}", input.name)));
        }
    }
    Ok(())
}

/// Checks that a party has exactly its own inputs, of the right sizes and within their ranges.
pub(crate) fn check_own(interface: &Interface, me: Peer, given: &Values) -> Result<(), Error> {
    // One frame holds a tag for each dealer.
    let most_dealers = (MAX_FRAME - 1) / 32;
    if dealers(interface).len() > most_dealers {
        return Err(Error::Input(format!("at most {most_dealers} parties can give inputs")));
    }
    if let Some(index) = given.keys().find(|&&i| i as usize >= interface.inputs.len()) {
        return Err(Error::Input(format!("the program has no input number {index}")));
    }
    for (index, input) in (0..).zip(&interface.inputs) {
        let problem = match (given.get(&index), peer(input.from) == Some(me)) {
            (Some(value), true) => misfit(value, input).or_else(|| out_of_range(value, input)),
            (Some(_), false) => Some("is not this party's to give".into()),
            (None, true) => Some("is missing".into()),
            (None, false) => None,
        };
        if let Some(problem) = problem {
            return Err(Error::Input(format!("input `{}` {problem}", input.name)));
        }
    }
    Ok(())
}

fn misfit(tensor: &Tensor, input: &InputSpec) -> Option<String> {
    let ty = type_of(input);
    let unit = |kind| if kind == Kind::Bit { "bits" } else { "numbers" };
    (!fits(tensor, ty)).then(|| {
        format!("needs {} {}, not {} {}", ty.len, unit(ty.kind), tensor.len(), unit(tensor.kind()))
    })
}

fn out_of_range(tensor: &Tensor, input: &InputSpec) -> Option<String> {
    let (low, high) = input.range.filter(|_| tensor.kind() == Kind::Word)?;
    let position =
        tensor.words().iter().position(|&word| !(low..=high).contains(&(word as i64)))?;
    Some(format!("is outside its declared range at element {position}"))
}
