//! What a link promises once it is up.

use std::time::Instant;

use tetrad_bytecode::{Link, Network};
use tokio::time::timeout;

use super::super::flow::FIRST_CREDIT;
use super::super::framing::Header;
use super::*;

const MOMENT: Duration = Duration::from_millis(50);

fn pattern(length: usize, seed: usize) -> Vec<u8> {
    (0..length).map(|i| (i + seed).wrapping_mul(2_654_435_761).to_le_bytes()[2]).collect()
}

#[tokio::test]
async fn four_parties_meet_and_leave_nothing_behind() {
    let (directory, venue) = meeting();
    let meshes = four(&venue, &[], &Options::new(LONG)).await;
    talk(&meshes).await;
    drop(meshes);
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn frames_of_every_size_cross_in_order_on_two_channels() {
    let (_directory, venue) = meeting();
    let [_p0, p1, p2, _p3] = four(&venue, &[], &Options::new(LONG)).await;
    let sizes = [1, 7, 8191, 8192, 16_384, 3, 262_144, 270_337, MAX_FRAME - 1, MAX_FRAME];
    let frames: Vec<_> = sizes.iter().map(|&size| pattern(size, size)).collect();
    let stream = async |(from, a): (&Mesh, Party), (to, b): (&Mesh, Party), channel| {
        let all = || frames.iter().cycle().take(4 * frames.len());
        let send = async {
            for frame in all() {
                from.send(server(b), channel, frame.clone());
                from.ready(server(b), channel).await.unwrap();
            }
        };
        let receive = async {
            for frame in all() {
                let got = to.receive(server(a), channel).await.unwrap();
                assert!(got == *frame);
                to.recycle(got);
            }
        };
        tokio::join!(send, receive);
    };
    tokio::join!(
        stream((&p1, P1), (&p2, P2), Channel::Online),
        stream((&p2, P2), (&p1, P1), Channel::Online),
        stream((&p1, P1), (&p2, P2), Channel::Control),
    );
}

#[tokio::test]
async fn an_unread_channel_stops_its_sender_and_no_other_channel() {
    let (_directory, venue) = meeting();
    let meshes = four(&venue, &[], &Options::new(LONG)).await;
    let [p0, p1, ..] = &meshes;
    let mut sent = 0;
    while timeout(MOMENT, p0.ready(server(P1), Channel::Pre)).await.is_ok() {
        p0.send(server(P1), Channel::Pre, vec![1; 1 << 16]);
        sent += 1;
        assert!(sent <= 64, "more than the window was accepted");
    }
    talk(&meshes).await;
    for _ in 0..sent {
        p1.receive(server(P0), Channel::Pre).await.unwrap();
    }
    assert_eq!(timeout(LONG, p0.ready(server(P1), Channel::Pre)).await, Ok(Ok(())));
}

#[tokio::test]
async fn a_peer_that_breaks_the_framing_loses_its_link_only() {
    let frame = |length| Header::Frame { channel: 0, length }.encode().to_vec();
    let tiny = [frame(1), vec![0]].concat();
    let cases = [
        (frame(MAX_FRAME + 1), "impossible length"),
        (frame(0), "impossible length"),
        (vec![0xff; 8], "unknown kind"),
        (tiny.repeat(FIRST_CREDIT / 60), "more data than was asked for"),
    ];
    for (bytes, cause) in cases {
        let (_directory, venue) = meeting();
        let [p0, p1, p2, _p3] = four(&venue, &[], &Options::new(LONG)).await;
        lock(&p0.links[1]).send_raw(&bytes);
        let Err(Lost::Broken(why)) = p1.receive(server(P0), Channel::Pre).await else { panic!() };
        assert!(why.contains(cause), "{why}");
        p2.send(server(P1), Channel::Pre, vec![5]);
        assert_eq!(p1.receive(server(P2), Channel::Pre).await, Ok(vec![5]));
    }
}

#[tokio::test]
async fn closing_delivers_the_last_frames_while_the_peer_still_sends() {
    let (_directory, venue) = meeting();
    let [p0, p1, _p2, _p3] = four(&venue, &[], &Options::new(LONG)).await;
    let leave = async {
        (0..10).for_each(|i| p0.send(server(P1), Channel::Shares, vec![i; MAX_FRAME]));
        p0.close().await;
        drop(p0);
    };
    let stay = async {
        for i in 0..10 {
            p1.send(server(P0), Channel::Online, vec![0; MAX_FRAME]);
            assert!(p1.receive(server(P0), Channel::Shares).await == Ok(vec![i; MAX_FRAME]));
        }
        assert_eq!(p1.receive(server(P0), Channel::Shares).await, Err(Lost::Closed));
    };
    tokio::join!(leave, stay);
    p1.send(server(P0), Channel::Online, vec![0]);
    assert_eq!(p1.ready(server(P0), Channel::Online).await, Err(Lost::Closed));
}

#[tokio::test]
async fn two_parties_with_unread_frames_can_close_together() {
    let (_directory, venue) = meeting();
    let [p0, p1, _p2, _p3] = four(&venue, &[], &Options::new(10 * LONG)).await;
    for _ in 0..6 {
        p0.send(server(P1), Channel::Pre, vec![0; MAX_FRAME]);
        p1.send(server(P0), Channel::Pre, vec![0; MAX_FRAME]);
    }
    timeout(LONG, async { tokio::join!(p0.close(), p1.close()) }).await.unwrap();
}

#[tokio::test]
async fn a_long_computation_is_not_silence_but_a_stopped_peer_is() {
    let (_directory, venue) = meeting();
    let patience = Duration::from_secs(1);
    let meshes = four(&venue, &[], &Options::new(patience)).await;
    std::thread::sleep(patience * 3 / 2);
    talk(&meshes).await;
    let [mut p0, p1, p2, _p3] = meshes;
    p0.freeze();
    assert_eq!(p1.receive(server(P0), Channel::Pre).await, Err(Lost::Silent));
    assert!(timeout(MOMENT, p1.receive(server(P2), Channel::Pre)).await.is_err());
    drop(p2);
    assert_eq!(p1.receive(server(P2), Channel::Pre).await, Err(Lost::Closed));
}

#[tokio::test]
async fn a_simulated_link_is_never_faster_than_described() {
    let (_directory, venue) = meeting();
    let mut options = Options::new(LONG);
    options.simulate = Some(Network::new([Link { rtt_ms: 80.0, megabytes_per_second: 10.0 }; 6]));
    let [p0, p1, _p2, _p3] = four(&venue, &[], &options).await;
    let start = Instant::now();
    (0..2).for_each(|_| p0.send(server(P1), Channel::Pre, vec![0; 500_000]));
    p0.close().await;
    for least_ms in [90, 140] {
        p1.receive(server(P0), Channel::Pre).await.unwrap();
        assert!(start.elapsed() >= Duration::from_millis(least_ms - 1));
    }
}

#[tokio::test]
async fn a_lane_neither_holds_up_another_nor_ends_it() {
    let (_directory, venue) = meeting();
    let [p0, p1, _p2, _p3] = four(&venue, &[], &Options::new(LONG)).await;
    let (sender, receiver) = (p0.lanes(), p1.lanes());
    (0..12).for_each(|_| sender[1].send(server(P1), Channel::Pre, vec![1; MAX_FRAME]));
    sender[3].send(server(P1), Channel::Pre, vec![3]);
    sender[3].close().await;
    assert_eq!(receiver[3].receive(server(P0), Channel::Pre).await, Ok(vec![3]));
    assert_eq!(receiver[3].receive(server(P0), Channel::Pre).await, Err(Lost::Closed));

    // Closing the full lane lets its sender finish.
    receiver[1].close().await;
    assert_eq!(timeout(LONG, sender[1].ready(server(P1), Channel::Pre)).await, Ok(Ok(())));
    sender[2].send(server(P1), Channel::Pre, vec![2]);
    assert_eq!(receiver[2].receive(server(P0), Channel::Pre).await, Ok(vec![2]));
}
