//! The cost model: seconds and money from traffic, work and rounds, on a given network.

use tetrad_bytecode::{Network, Party};

use super::tally::{Spend, Tally};
use crate::ir::Estimate;
use crate::options::{Objective, Options};

/// How much a second of preprocessing counts against one online, when the aim is online time.
/// It keeps a gain of microseconds from being bought with gigabytes.
const PREPROCESSING_WEIGHT: f64 = 0.02;

/// P1's work for each byte that all parties send in a circuit.
const OPERATIONS_PER_BYTE: f64 = 10.0;

/// What the optimiser minimises.
pub(crate) fn score(tally: &Tally, options: &Options) -> f64 {
    let network = &options.network;
    match options.objective {
        Objective::Time => {
            online_seconds(&tally.online, network)
                + PREPROCESSING_WEIGHT * pre_seconds(&tally.pre, network)
        }
        // Rounds only break ties.
        Objective::Traffic => tally.bytes() + tally.online.rounds / 1024.0,
        Objective::Cost => usd(tally, network),
    }
}

/// The score of one of the library's ways, which runs `times` times.
///
/// Its comparisons may be ripples, or wide gates with few rounds and more traffic. Without
/// checkpoints it may be one garbled circuit. The steps of a loop may yet come to share their
/// rounds, unless they have checkpoints.
pub(crate) fn score_of_estimate(way: Estimate, times: f64, options: &Options) -> f64 {
    /// Traffic against a ripple's, and rounds.
    const COMPARISONS: [(f64, f64); 2] = [(1.0, 70.0), (2.5, 6.0)];
    const GARBLED_GROWTH: f64 = 40.0;
    let network = &options.network;
    let links = Party::ALL.into_iter().flat_map(|from| from.others().map(move |to| (from, to)));
    let longest = links.map(|(from, to)| crossing(network, from, to)).fold(0.0, f64::max);
    // P3 catches up, its side goes to P0, the verdict is sent and echoed, and the shares follow.
    let checkpoint = 5.0 * longest / crossing(network, Party::P1, Party::P2).max(1e-9);
    let in_turn = if way.checkpoints > 0 { times } else { 1.0 };
    let scores = COMPARISONS.map(|(growth, rounds)| {
        let (mut tally, fifth) = (Tally::default(), way.bytes as f64 * times * growth / 5.0);
        (tally.pre.links[0][1], tally.pre.links[0][3]) = (fifth, fifth);
        (tally.online.links[1][2], tally.online.links[2][1]) = (fifth, fifth);
        tally.online.links[1][3] = fifth;
        tally.online.operations[1] = OPERATIONS_PER_BYTE * 5.0 * fifth;
        tally.online.rounds =
            in_turn * (way.depth as f64 * rounds + way.checkpoints as f64 * checkpoint);
        score(&tally, options)
    });
    let mut garbled = Tally::default();
    let tables = way.bytes as f64 * times * GARBLED_GROWTH;
    (garbled.pre.links[0][1], garbled.pre.links[0][2]) = (tables / 2.0, tables / 2.0);
    (garbled.online.operations[1], garbled.online.rounds) = (tables / 2.0, 2.0);
    let garbled = if way.checkpoints == 0 { score(&garbled, options) } else { f64::INFINITY };
    scores[0].min(scores[1]).min(garbled)
}

/// P1 and P2 wait half a round trip for each round. P3 may lag behind them.
pub(crate) fn online_seconds(online: &Spend, network: &Network) -> f64 {
    online.rounds * crossing(network, Party::P1, Party::P2) + busy_seconds(online, network)
}

/// P0 streams to the other three and waits for nobody.
pub(crate) fn pre_seconds(pre: &Spend, network: &Network) -> f64 {
    let farthest =
        Party::P0.others().map(|to| crossing(network, Party::P0, to)).fold(0.0, f64::max);
    pre.rounds * farthest + busy_seconds(pre, network)
}

/// Online, P0 is idle. P3 may lag behind, but is counted for as long as P1 and P2.
pub(crate) fn usd(tally: &Tally, network: &Network) -> f64 {
    let seconds =
        4.0 * pre_seconds(&tally.pre, network) + 3.0 * online_seconds(&tally.online, network);
    price(tally.bytes(), seconds, network)
}

pub(crate) fn price(bytes: f64, server_seconds: f64, network: &Network) -> f64 {
    bytes / 1e9 * network.usd_per_gb + server_seconds / 3600.0 * network.usd_per_server_hour
}

pub(crate) fn crossing(network: &Network, from: Party, to: Party) -> f64 {
    network.rtt_ms(from, to) / 2000.0
}

/// The fullest link and the busiest party. Sends stream while computing, so the two half overlap.
pub(crate) fn busy_seconds(spend: &Spend, network: &Network) -> f64 {
    let links = Party::ALL.into_iter().flat_map(|from| from.others().map(move |to| (from, to)));
    let sending = |(from, to): (Party, Party)| {
        spend.links[from.index()][to.index()] / (network.megabytes_per_second(from, to) * 1e6)
    };
    let sending = links.map(sending).fold(0.0, f64::max);
    let computing =
        spend.operations.into_iter().fold(0.0, f64::max) / network.operations_per_second;
    sending.max(computing) + sending.min(computing) / 2.0
}
