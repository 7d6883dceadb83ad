//! The part of a link that decrypted bytes act on.

use std::sync::Arc;

use super::flow::{FIRST_CREDIT, Flow};
use super::framing::{CHANNELS, Decoder, Header, Message};
use super::pool::Pool;
use super::wire::WireError;
use crate::transport::Channel;

/// Who is at the two ends of a link.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ends {
    Servers,
    /// We are the server.
    ToClient,
    /// We are the client.
    ToServer,
}

pub(super) struct Inbound {
    pub flows: [Flow; CHANNELS],
    decoder: Decoder,
    pub pool: Arc<Pool>,
    due: u64,
    pub heard: bool,
    pub has_begun: bool,
}

impl Inbound {
    /// Between servers every channel starts open. A server can send a client its notices and shares,
    /// and a client can send nothing yet.
    pub fn new(pool: Arc<Pool>, ends: Ends) -> Inbound {
        let flow = |channel: usize| {
            let is_for_clients = channel <= Channel::Shares as usize;
            let (sends, receives) = match ends {
                Ends::Servers => (true, true),
                Ends::ToClient => (is_for_clients, false),
                Ends::ToServer => (false, is_for_clients),
            };
            let [credit, allowance] = [sends, receives].map(|open| open.then_some(FIRST_CREDIT));
            Flow { credit, allowance, ..Flow::default() }
        };
        let (flows, decoder) = (std::array::from_fn(flow), Decoder::default());
        Inbound { flows, decoder, pool, due: 0, heard: false, has_begun: false }
    }

    pub fn accept(&mut self, mut bytes: &[u8]) -> Result<(), WireError> {
        self.heard = true;
        while let Some(message) = self.decoder.next(&mut bytes, &self.pool)? {
            match message {
                Message::Header(Header::Frame { channel, length }) => {
                    self.flows[channel].admit(length)?
                }
                Message::Header(Header::End { channel }) => {
                    self.flows[channel].admit(0)?;
                    self.flows[channel].deliver(Vec::new(), self.due);
                }
                Message::Header(Header::Credit { channel, bytes }) => {
                    let flow = &mut self.flows[channel];
                    flow.credit = Some(flow.credit.unwrap_or(0).saturating_add(bytes));
                    flow.waiting.wake();
                }
                Message::Header(Header::Due(time)) => self.due = time,
                Message::Header(Header::Heartbeat) => {}
                Message::Header(Header::Begun) => self.has_begun = true,
                Message::Frame { channel, bytes } => self.flows[channel].deliver(bytes, self.due),
            }
        }
        Ok(())
    }
}
