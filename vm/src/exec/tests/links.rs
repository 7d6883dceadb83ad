//! Flow: back-pressure, batching, lost peers, and the on-demand tape.
//! Time is virtual, so a deadlock ends at once in a timeout.

use std::time::Duration;

use tetrad_bytecode::Party::{P0, P1, P2, P3};
use tetrad_bytecode::Slot;
use tokio::time::{Instant, timeout};

use super::*;

const NEVER: Duration = Duration::from_secs(3600);

fn send(to: Party) -> MicroOp {
    MicroOp::Send { to, src: Reg(0), bytes: 8 }
}

fn receive(from: Party) -> MicroOp {
    MicroOp::Receive { from, dst: Reg(1), bytes: 8 }
}

fn looped(count: u64, body: impl IntoIterator<Item = Instruction>) -> Segment {
    let start = Instruction::Loop { count, counter: Slot(0) };
    segment([start].into_iter().chain(body).chain([Instruction::End]))
}

/// Rounds in which P1 and P2 each send to the other and to P3, and only then receive.
async fn exchange(network: &Network, rounds: u64, len: usize) -> [Outcome; 3] {
    let talker = |other| {
        let sends = on_words(len, [draw(0, 0), send(other), send(P3)]);
        looped(rounds, [sends, on_words(len, [receive(other)])])
    };
    let listener = looped(rounds, [on_words(len, [receive(P1), receive(P2)])]);
    let run = async |role, segment| {
        Runner::new(network, role, &Tape::in_memory()).online().run(&segment).await.unwrap()
    };
    let all = async { tokio::join!(run(P1, talker(P2)), run(P2, talker(P1)), run(P3, listener)) };
    timeout(NEVER, all).await.unwrap().into()
}

#[tokio::test(start_paused = true)]
async fn large_exchanges_pass_narrow_windows() {
    let network = Network::with_window(0);
    let [p1, _, p3] = exchange(&network, 2, 500_000).await;
    assert_eq!((p1.sent, p3.sent), ([0, 0, 8_000_000, 8_000_000], [0; 4]));
    assert!((32..=64).contains(&network.frames.borrow()[1][2]));
}

#[tokio::test(start_paused = true)]
async fn tiny_rounds_cost_one_frame_and_the_listener_few() {
    let (network, start) = (Network::with_window(1 << 20), Instant::now());
    exchange(&network, 10_000, 1).await;
    let frames = network.frames.borrow();
    assert!(frames[1][2] <= 10_000 && frames[1][3] < 20, "{frames:?}");
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn the_listener_is_not_kept_waiting_by_a_slow_partner() {
    let (network, tape) = (Network::with_window(1 << 20), Tape::in_memory());
    let code = segment([on_words(1, [draw(0, 0), send(P3)]), on_words(1, [receive(P2)])]);
    let waiting = Runner::new(&network, P1, &tape).online().run(&code);
    assert!(timeout(Duration::from_millis(3), waiting).await.is_err());
    assert_eq!(network.frames.borrow()[1][3], 1);
}

#[tokio::test(start_paused = true)]
async fn the_listener_may_read_in_another_order() {
    let (network, tape, len) = (Network::with_window(0), Tape::in_memory(), 200_000);
    let run = async |role, code: Vec<_>| {
        Runner::new(&network, role, &tape).online().run(&segment(code)).await.unwrap()
    };
    let all = async {
        tokio::join!(
            run(P1, vec![on_words(len, [draw(0, 0), send(P2), send(P3)])]),
            run(P2, vec![on_words(len, [receive(P1)]), on_words(1, [draw(0, 0), send(P3)])]),
            run(P3, vec![on_words(1, [receive(P2)]), on_words(len, [receive(P1)])]),
        )
    };
    assert!(timeout(NEVER, all).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_flood_is_read_no_further_than_the_program_expects() {
    let (network, tape) = (Network::with_window(0), Tape::in_memory());
    let link = (P2, P1, Channel::Online);
    network.queue(link, |queue| queue.extend(vec![vec![0; 8]; 100]));
    let code = segment([on_words(100_000, [draw(0, 0), send(P2)]), on_words(10, [receive(P2)])]);
    assert!(timeout(NEVER, Runner::new(&network, P1, &tape).online().run(&code)).await.is_err());
    assert_eq!(network.queue(link, |queue| queue.len()), 90);
}

#[tokio::test(start_paused = true)]
async fn a_lost_peer_is_named() {
    for op in [send(P2), receive(P2)] {
        let (network, tape) = (Network::with_window(0), Tape::in_memory());
        network.leave(P2);
        let code = segment([on_words(100_000, [draw(0, 0), op])]);
        let error = Runner::new(&network, P1, &tape).online().run(&code).await.err().unwrap();
        assert_eq!(error.to_string(), "p2 closed the connection");
    }
}

#[tokio::test(start_paused = true)]
async fn long_work_yields_and_reports_progress() {
    let (network, tape, reports) = (Network::default(), Tape::in_memory(), RefCell::new(vec![]));
    let progress = |fraction| reports.borrow_mut().push(fraction);
    let code = looped(4, [on_words(5_000_000, [draw(0, 0)])]);
    let mut work =
        Box::pin(Runner { progress: &progress, ..Runner::new(&network, P0, &tape) }.run(&code));
    let mut polls = 0;
    let counted = std::future::poll_fn(|cx| {
        polls += 1;
        work.as_mut().poll(cx)
    });
    counted.await.unwrap();
    let reports = reports.borrow();
    assert!(polls >= 10 && reports.len() == polls && reports.is_sorted());
    assert!(reports[0] < 0.2 && reports[polls - 2] > 0.8 && reports[polls - 1] == 1.0);
}

/// P0 sends 800 KB an iteration, which P1 puts, and gets once P2 has spoken.
fn on_demand_loop(count: u64) -> [Segment; 3] {
    let (put, get) = (MicroOp::Put { item: 0, src: Reg(1) }, MicroOp::Get { item: 0, dst: Reg(0) });
    [
        looped(count, [on_words(100_000, [draw(0, 0), send(P1)])]),
        looped(count, [on_words(100_000, [receive(P0), put])]),
        looped(count, [on_words(1, [receive(P2)]), on_words(100_000, [get])]),
    ]
}

#[tokio::test(start_paused = true)]
async fn on_demand_preprocessing_stays_near_the_online_segment() {
    let (network, tape, none) = (Network::with_window(0), Tape::on_demand(), Tape::discarding());
    let [dealer, pre, online] = on_demand_loop(60);
    let dealt = Cell::new(0.0);
    let progress = |fraction| dealt.set(fraction);
    let p0 = Runner { progress: &progress, ..Runner::new(&network, P0, &none) };
    let p1 = Runner::new(&network, P1, &tape);
    let p2 = async {
        for round in 0..60 {
            tokio::time::sleep(Duration::from_secs(1)).await;
            assert!(60.0 * dealt.get() < f64::from(round + 14), "P0 ran ahead in round {round}");
            End(&network, P2).send(Peer::Server(P1), Channel::Online, vec![0; 8]);
        }
    };
    let all = async { tokio::join!(p0.run(&dealer), p1.run(&pre), p1.online().run(&online), p2) };
    let (dealer, pre, online, ()) = timeout(NEVER, all).await.unwrap();
    assert!(dealer.is_ok() && pre.is_ok() && online.is_ok());
}

#[tokio::test(start_paused = true)]
async fn on_demand_each_segment_outlives_the_other() {
    let (network, tape, none) = (Network::with_window(0), Tape::on_demand(), Tape::discarding());
    let [dealer, pre, online] = on_demand_loop(30);
    let (p0, p1) = (Runner::new(&network, P0, &none), Runner::new(&network, P1, &tape));
    let stopped = timeout(Duration::from_secs(1), p1.online().run(&online));
    let all = async { tokio::join!(p0.run(&dealer), p1.run(&pre), stopped) };
    assert!(matches!(timeout(NEVER, all).await, Ok((Ok(_), Ok(_), Err(_)))));

    let p1 = Runner { tape: &Tape::on_demand(), ..p1 };
    End(&network, P2).send(Peer::Server(P1), Channel::Online, vec![0; 8]);
    network.leave(P0);
    let both = async { tokio::join!(biased; p1.online().run(&online), p1.run(&pre)) };
    let ends = timeout(NEVER, both).await.unwrap();
    assert!(matches!(
        ends,
        (Err(Error::Unprepared { item: 0 }), Err(Error::Lost { peer: P0, .. }))
    ));
}
