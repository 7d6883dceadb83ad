//! One broadcast, copy by copy, in every order and with everything that the cheater can say.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, LazyLock, Mutex};

use stateright::{Checker, Model, Property, StateRecorder};
use tetrad_bytecode::{Party, PartySet};

use crate::verify::broadcast::{Copies, Reaction};

/// A body, up to equality. Three listeners can tell at most three apart.
pub type Symbol = u8;
pub const NOTHING: Symbol = 0;
/// What an honest sender says.
pub const TRUTH: Symbol = 1;
const ANYTHING: [Symbol; 4] = [NOTHING, TRUTH, 2, 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Broadcast {
    pub sender: Party,
    pub cheater: Party,
    /// The honest servers that have not left the run.
    pub present: PartySet,
    /// Those of them whose message or echo can miss its deadline.
    pub late: PartySet,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Listener {
    heard_from: PartySet,
    copies: Copies<Symbol>,
    echo: Option<Symbol>,
    result: Option<Symbol>,
}

/// What each honest server ends up with.
pub type Heard = [Symbol; 4];

impl Broadcast {
    fn listeners(&self) -> impl Iterator<Item = Party> {
        self.present.without(self.sender).iter()
    }

    /// What a wait for `from` can end with now.
    fn copies_from(&self, from: Party, state: &[Listener; 4]) -> Vec<Symbol> {
        if from == self.cheater {
            return ANYTHING.into();
        }
        if !self.present.contains(from) {
            return vec![NOTHING];
        }
        let said = if from == self.sender { Some(TRUTH) } else { state[from.index()].echo };
        said.into_iter().chain(self.late.contains(from).then_some(NOTHING)).collect()
    }

    fn heard(&self, state: &[Listener; 4]) -> Option<Heard> {
        let mut heard = [NOTHING; 4];
        for party in self.present.iter() {
            heard[party.index()] =
                if party == self.sender { TRUTH } else { state[party.index()].result? };
        }
        Some(heard)
    }

    /// Every way that it can end.
    pub fn outcomes(self) -> Arc<[Heard]> {
        static KNOWN: LazyLock<Mutex<HashMap<Broadcast, Arc<[Heard]>>>> =
            LazyLock::new(Mutex::default);
        let explore = || {
            let (recorder, states) = StateRecorder::new_with_accessor();
            let checker = self.checker().visitor(recorder).spawn_dfs().join();
            checker.assert_properties();
            let ends: BTreeSet<Heard> = states().iter().filter_map(|it| self.heard(it)).collect();
            ends.into_iter().collect()
        };
        KNOWN.lock().unwrap().entry(self).or_insert_with(explore).clone()
    }
}

impl Model for Broadcast {
    type State = [Listener; 4];
    /// A listener, whom it hears from, and what.
    type Action = (Party, Party, Symbol);

    fn init_states(&self) -> Vec<Self::State> {
        vec![Default::default()]
    }

    fn actions(&self, state: &Self::State, actions: &mut Vec<Self::Action>) {
        for to in self.listeners().filter(|to| state[to.index()].result.is_none()) {
            for from in to.others().filter(|&it| !state[to.index()].heard_from.contains(it)) {
                actions.extend(self.copies_from(from, state).into_iter().map(|it| (to, from, it)));
            }
        }
    }

    fn next_state(&self, state: &Self::State, action: Self::Action) -> Option<Self::State> {
        let ((to, from, copy), mut state) = (action, state.clone());
        let listener = &mut state[to.index()];
        listener.heard_from = listener.heard_from.with(from);
        let Reaction { echoes, is_certain } = listener.copies.add(&copy, from == self.sender);
        listener.echo = listener.echo.or(echoes.then_some(copy));
        if is_certain || listener.heard_from.iter().count() == 3 {
            let result = Some(if is_certain { copy } else { NOTHING });
            *listener = Listener { echo: listener.echo, result, ..Listener::default() };
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("no listener waits for good", |model: &Self, state| {
            let mut actions = Vec::new();
            model.actions(state, &mut actions);
            !actions.is_empty() || model.heard(state).is_some()
        })]
    }
}

#[test]
fn all_honest_servers_hear_the_same_and_an_honest_sender_is_heard() {
    for (sender, cheater) in Party::ALL.into_iter().flat_map(|it| Party::ALL.map(|by| (it, by))) {
        let present = PartySet::ALL.without(cheater);
        let outcomes = Broadcast { sender, cheater, present, late: PartySet::NONE }.outcomes();
        let mut results = BTreeSet::new();
        for heard in outcomes.iter() {
            let distinct: BTreeSet<Symbol> = present.iter().map(|it| heard[it.index()]).collect();
            assert_eq!(distinct.len(), 1, "from {sender}, with {cheater} cheating: {heard:?}");
            results.extend(distinct);
        }
        let possible = if sender == cheater { &ANYTHING[..] } else { &[TRUTH] };
        assert_eq!(Vec::from_iter(results), possible);
    }
}

/// This is why the echo of a long body must not take longer than the deadline allows.
#[test]
fn one_late_echo_lets_the_cheater_split_them() {
    let (sender, late) = (Party::P0, PartySet::of(&[Party::P1]));
    let present = PartySet::ALL.without(sender);
    let outcomes = Broadcast { sender, cheater: sender, present, late }.outcomes();
    assert!(outcomes.iter().any(|heard| heard[1] != heard[2]));
}
