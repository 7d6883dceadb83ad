//! What a client may send, and who may come again.

use tokio::time::{sleep, timeout};

use super::super::flow::FIRST_CREDIT;
use super::super::framing::{CHANNELS, Header};
use super::super::link::CLIENT_CONTROL;
use super::*;

const ALICE: Peer = Peer::Client(0);
/// Lets what is under way on loopback arrive. A test is only weaker if it is too short.
const SETTLE: Duration = Duration::from_millis(200);

async fn serve(party: Party, venue: &Venue) -> Mesh {
    Mesh::server(party, &["alice".to_owned()], venue.clone(), &Options::new(LONG)).await.unwrap()
}

async fn greet(venue: &Venue, hello: u8) -> Mesh {
    let client = Mesh::client("alice", venue.clone(), &Options::new(LONG)).await.unwrap();
    Party::ALL.into_iter().for_each(|to| client.send(server(to), Channel::Control, vec![hello]));
    sleep(SETTLE).await;
    client
}

async fn assert_linked(servers: [Mesh; 4], client: &Mesh, hello: u8) {
    for (party, mesh) in Party::ALL.into_iter().zip(&servers) {
        assert_eq!(mesh.receive(ALICE, Channel::Control).await, Ok(vec![hello]), "{party}");
        mesh.send(ALICE, Channel::Control, vec![7]);
        assert_eq!(client.receive(server(party), Channel::Control).await, Ok(vec![7]), "{party}");
    }
}

#[tokio::test]
async fn a_client_may_come_again_while_the_servers_gather() {
    let (_directory, venue) = meeting();
    let late = async {
        drop(greet(&venue, 1).await);
        (greet(&venue, 2).await, serve(P3, &venue).await)
    };
    let all = async { tokio::join!(serve(P0, &venue), serve(P1, &venue), serve(P2, &venue), late) };
    let (p0, p1, p2, (client, p3)) = timeout(LONG / 4, all).await.unwrap();
    assert_linked([p0, p1, p2, p3], &client, 2).await;
}

#[tokio::test]
async fn a_client_waits_for_servers_that_come_again_while_they_gather() {
    let (_directory, venue) = meeting();
    let three = || async { tokio::join!(serve(P0, &venue), serve(P1, &venue), serve(P2, &venue)) };
    let client = tokio::select! {
        _ = three() => unreachable!("p3 is absent"),
        client = greet(&venue, 1) => client,
    };
    let ((p0, p1, p2), p3) = tokio::join!(three(), serve(P3, &venue));
    assert_linked([p0, p1, p2, p3], &client, 1).await;
}

#[tokio::test]
async fn a_client_has_no_credit_that_the_server_did_not_ask_for() {
    for channel in 0..CHANNELS {
        let (_directory, venue) = meeting();
        let [p0, _p1, _p2, _p3] = four(&venue, &["alice".to_owned()], &Options::new(LONG)).await;
        let client = Mesh::client("alice", venue.clone(), &Options::new(LONG)).await.unwrap();
        let length = if channel == Channel::Control as usize { CLIENT_CONTROL } else { 1 };
        lock(&client.links[0]).send_raw(&Header::Frame { channel, length }.encode());
        let lost = timeout(LONG / 4, p0.receive(ALICE, Channel::Control)).await.unwrap();
        assert!(lost.unwrap_err().to_string().contains("more data than was asked for"));
    }
}

#[tokio::test]
async fn a_clients_window_grows_only_by_what_the_server_has_read() {
    const FRAME: usize = 1 << 17;
    let (_directory, venue) = meeting();
    let [p0, _p1, _p2, _p3] = four(&venue, &["alice".to_owned()], &Options::new(LONG)).await;
    let client = Mesh::client("alice", venue.clone(), &Options::new(LONG)).await.unwrap();
    (0..100).for_each(|_| client.send(server(P0), Channel::Shares, vec![1; FRAME]));
    let sent = async || {
        sleep(SETTLE).await;
        (100 * FRAME).saturating_sub(lock(&client.links[0]).queued())
    };
    assert_eq!(sent().await, 0);
    for read in 1..=100 {
        assert_eq!(p0.receive(ALICE, Channel::Shares).await.unwrap().len(), FRAME);
        if read == 1 {
            assert!(sent().await <= FIRST_CREDIT);
        }
    }
}
