//! The container against damage, and the plan against a lying server. Whole runs are tested with
//! the commands.

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;

use tetrad_bytecode::{Element, InputSpec, Interface, OutputSpec, PartySet, Security, Segment};

use super::sealed::{self, BODY_START, Defect};
use super::stock::Shelf;
use super::*;

#[test]
fn every_changed_byte_and_every_cut_is_noticed() {
    const MAGIC: &sealed::Magic = b"tetrad test\0";
    let file = tempfile::tempfile().unwrap();
    file.write_all_at(&[7; 700], BODY_START).unwrap();
    sealed::seal(&file, MAGIC, 700, &"description").unwrap();
    let check = || {
        let (body, text) = sealed::describe::<String>(&file, MAGIC).unwrap()?;
        body.is_intact(&file).unwrap().then_some(text).ok_or(Defect::Damaged)
    };
    let length = file.metadata().unwrap().len();
    for offset in 0..length {
        assert_eq!(check().as_deref(), Ok("description"));
        let mut byte = [0];
        file.read_exact_at(&mut byte, offset).unwrap();
        file.write_all_at(&[byte[0] ^ 1 << (offset % 8)], offset).unwrap();
        assert_eq!(check(), Err(Defect::Damaged), "at {offset}");
        file.write_all_at(&byte, offset).unwrap();
    }
    for cut in (0..length).rev() {
        file.set_len(cut).unwrap();
        assert_eq!(check(), Err(Defect::Damaged), "at {cut}");
    }
}

/// Reads and writes `w`.
fn program() -> Program {
    let (name, element) = ("w".to_owned(), Element::Int);
    let from = Endpoint::Store;
    let inputs = vec![InputSpec { name: name.clone(), element, shape: vec![], from, range: None }];
    let outputs = vec![OutputSpec { name, element, shape: vec![], to: vec![Endpoint::Store] }];
    let security = Security::Fair;
    Program {
        role: Party::P0,
        id: [0; 32],
        interface: Interface { security, frac_bits: 13, clients: vec![], inputs, outputs },
        pre: Segment::default(),
        online: Segment::default(),
        audit: Segment::default(),
        clear: Segment::default(),
        verifies_p0: false,
        proves_labels: false,
    }
}

fn generation(number: u64) -> Generation {
    Generation { number, run: [number as u8; 16], form: Form::new(Element::Int, &[], 0) }
}

fn holding(numbers: &[u64]) -> Holdings {
    let secrets = vec![numbers.iter().copied().map(generation).collect()];
    Holdings { secrets, ..Holdings::default() }
}

#[test]
fn one_server_can_neither_roll_a_secret_back_nor_forward() {
    for lie in [&[][..], &[4], &[u64::MAX, 6], &[u64::MAX; 8]] {
        for liar in Party::ALL {
            let all = Party::ALL.map(|party| holding(if party == liar { lie } else { &[5, 4] }));
            let plan = Selection::make(&program(), Stage::Whole, &all).unwrap();
            assert_eq!(
                (&plan.reads[0].generation, plan.reads[0].lacking),
                (&generation(5), PartySet::of(&[liar]))
            );
            assert_eq!((plan.next_number, plan.needs_catch_up), (6, true));
        }
    }
}

#[test]
fn two_servers_that_hold_a_later_generation_stop_the_run_until_the_operators_choose() {
    let plan = |held: [&[u64]; 4], decision: Option<u64>| {
        let decisions: BTreeMap<_, _> = decision.map(|it| ("w".into(), it)).into_iter().collect();
        let all = held.map(|held| Holdings { decisions: decisions.clone(), ..holding(held) });
        Selection::make(&program(), Stage::Whole, &all)
    };
    // P3 missed generation 5, and P1 hides it.
    let disputed = [&[5, 4][..], &[4], &[5, 4], &[4]];
    for decision in [None, Some(3), Some(6)] {
        let refusal = plan(disputed, decision).unwrap_err();
        assert!(refusal.contains("p0 and p2 hold a later one"), "{refusal}");
    }
    for (number, lacking) in [(4, &[][..]), (5, &[Party::P1, Party::P3])] {
        let plan = plan(disputed, Some(number)).unwrap();
        let read = (&plan.reads[0].generation, plan.reads[0].lacking);
        assert_eq!((read, plan.next_number), ((&generation(number), PartySet::of(lacking)), 6));
    }
    assert!(plan([&[6, 4], &[4], &[5, 4], &[4]], None).is_err());
    assert!(plan([&[5, 4], &[4], &[4], &[4]], None).is_ok());
    assert!(plan([&[5, 4]; 4], Some(4)).unwrap_err().contains("leave out --generation"));
}

#[test]
fn a_number_that_two_runs_share_cannot_be_chosen() {
    let mut all = [&[5, 4][..]; 4].map(holding);
    all.iter_mut().for_each(|it| it.decisions = [("w".into(), 5)].into());
    all[2..].iter_mut().for_each(|it| it.secrets[0][0].run = [9; 16]);
    let refusal = Selection::make(&program(), Stage::Whole, &all).unwrap_err();
    assert!(refusal.contains("w=4 to go back") && !refusal.contains("w=5"), "{refusal}");
}

#[test]
fn overlong_lists_are_not_compared() {
    assert!(holding(&[1; 8]).is_modest() && !holding(&[1; 9]).is_modest());
}

#[test]
fn an_item_that_any_one_server_lacks_is_never_chosen() {
    let item = |run| ItemId { basis: ItemId::basis([generation(1)].iter()), run: [run; 16] };
    for spender in Party::ALL {
        let all = Party::ALL.map(|party| {
            let first = if party == spender { 2 } else { 1 };
            Holdings { items: Shelf::Items((first..4).map(item).collect()), ..holding(&[1]) }
        });
        let plan = Selection::make(&program(), Stage::Online, &all).unwrap();
        assert_eq!((plan.item, plan.needs_catch_up), (Some(item(2)), true));
        assert_eq!(plan.unusable_items, []);
        assert_eq!(plan.lacked_items.contains(&(item(1), spender)), spender != Party::P0);
    }
}
