//! Links between the threads of one process, which need no socket and no file.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tetrad_bytecode::Party;
use tetrad_vm::transport::{Channel, Lost, Peer, Transport};
use tokio::sync::Notify;

/// A sender waits once this many bytes are unread on a channel, which bounds a run on demand.
const WINDOW: usize = 4 << 20;
/// Spare buffers are kept because touching a large new one costs more than filling it.
const MOST_SPARES: usize = 16;
const SMALLEST_SPARE: usize = 4 << 10;

/// One party's ends. Dropping them closes them.
pub struct Pipes {
    /// To each peer, and from it.
    peers: BTreeMap<Peer, (Arc<Pipe>, Arc<Pipe>)>,
    spares: Arc<Mutex<Vec<Vec<u8>>>>,
}

/// One direction between two parties.
#[derive(Default)]
struct Pipe {
    rotations: [Mutex<Queues>; 4],
    changed: Notify,
}

#[derive(Default)]
struct Queues {
    /// The unread frames, and the sum of their lengths.
    channels: BTreeMap<Channel, (VecDeque<Vec<u8>>, usize)>,
    is_closed: bool,
    has_dropped_frames: bool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pipe {
    /// Waits until `attempt` gives something.
    async fn until<T>(&self, rotation: usize, attempt: impl Fn(&mut Queues) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            let result = attempt(&mut lock(&self.rotations[rotation]));
            match result {
                Some(result) => return result,
                None => changed.await,
            }
        }
    }
}

impl Pipes {
    /// The four servers' and then the clients'.
    pub fn connect(clients: u16) -> Vec<Pipes> {
        let servers = Party::ALL.into_iter().map(Peer::Server);
        let names: Vec<_> = servers.chain((0..clients).map(Peer::Client)).collect();
        let spares = Arc::default();
        let ends = |_| Pipes { peers: BTreeMap::new(), spares: Arc::clone(&spares) };
        let mut all: Vec<_> = names.iter().map(ends).collect();
        for server in 0..Party::ALL.len() {
            for other in server + 1..names.len() {
                let (there, back) = (Arc::new(Pipe::default()), Arc::new(Pipe::default()));
                all[server].peers.insert(names[other], (there.clone(), back.clone()));
                all[other].peers.insert(names[server], (back, there));
            }
        }
        all
    }

    /// A balanced run uses four, which are independent. Any other run uses the first.
    pub fn rotation(&self, rotation: usize) -> Rotation<'_> {
        Rotation { pipes: self, rotation }
    }

    fn close(&self, rotation: usize) {
        for pipe in self.peers.values().flat_map(|(to, from)| [to, from]) {
            lock(&pipe.rotations[rotation]).is_closed = true;
            pipe.changed.notify_waiters();
        }
    }
}

impl Drop for Pipes {
    fn drop(&mut self) {
        (0..4).for_each(|rotation| self.close(rotation));
    }
}

pub struct Rotation<'a> {
    pipes: &'a Pipes,
    rotation: usize,
}

impl Transport for Rotation<'_> {
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        let Some((pipe, _)) = self.pipes.peers.get(&to) else { return };
        let mut queues = lock(&pipe.rotations[self.rotation]);
        if queues.is_closed {
            queues.has_dropped_frames = true;
            return;
        }
        let (frames, bytes) = queues.channels.entry(channel).or_default();
        *bytes += frame.len();
        frames.push_back(frame);
        drop(queues);
        pipe.changed.notify_waiters();
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        let (pipe, _) = self.pipes.peers.get(&to).ok_or(Lost::Absent)?;
        let has_room = |queues: &mut Queues| {
            let unread = queues.channels.get(&channel).map_or(0, |(_, bytes)| *bytes);
            // A peer may well finish between our last frame and this call, which is no loss.
            let result = if queues.has_dropped_frames { Err(Lost::Closed) } else { Ok(()) };
            (queues.is_closed || unread < WINDOW).then_some(result)
        };
        pipe.until(self.rotation, has_room).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        let (_, pipe) = self.pipes.peers.get(&from).ok_or(Lost::Absent)?;
        let next = |queues: &mut Queues| {
            let (frames, bytes) = queues.channels.entry(channel).or_default();
            let Some(frame) = frames.pop_front() else {
                return queues.is_closed.then_some(Err(Lost::Closed));
            };
            let was_full = *bytes >= WINDOW;
            *bytes -= frame.len();
            Some(Ok((frame, was_full)))
        };
        let (frame, was_full) = pipe.until(self.rotation, next).await?;
        if was_full {
            pipe.changed.notify_waiters();
        }
        Ok(frame)
    }

    async fn close(&self) {
        self.pipes.close(self.rotation);
    }

    fn buffer(&self) -> Vec<u8> {
        lock(&self.pipes.spares).pop().unwrap_or_default()
    }

    fn recycle(&self, mut frame: Vec<u8>) {
        let mut spares = lock(&self.pipes.spares);
        if frame.capacity() >= SMALLEST_SPARE && spares.len() < MOST_SPARES {
            frame.clear();
            spares.push(frame);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    const P0: Peer = Peer::Server(Party::P0);
    const P1: Peer = Peer::Server(Party::P1);

    #[test]
    fn a_full_channel_holds_up_only_itself_until_it_is_read() {
        let pipes = Pipes::connect(0);
        let (p0, p1) = (pipes[0].rotation(0), pipes[1].rotation(0));
        (0..4).for_each(|_| p0.send(P1, Channel::Pre, vec![0; WINDOW / 4]));
        let mut ready = Box::pin(p0.ready(P1, Channel::Pre));
        assert_eq!((&mut ready).now_or_never(), None);
        assert_eq!(p0.ready(P1, Channel::Online).now_or_never(), Some(Ok(())));
        assert_eq!(pipes[1].rotation(1).receive(P0, Channel::Pre).now_or_never(), None);
        assert!(matches!(p1.receive(P0, Channel::Pre).now_or_never(), Some(Ok(_))));
        assert_eq!(ready.now_or_never(), Some(Ok(())));
    }

    #[test]
    fn what_was_sent_outlives_its_sender() {
        let mut pipes = Pipes::connect(0);
        pipes.remove(0).rotation(0).send(P1, Channel::Control, vec![7]);
        let p1 = pipes[0].rotation(0);
        assert_eq!(p1.receive(P0, Channel::Control).now_or_never(), Some(Ok(vec![7])));
        assert_eq!(p1.receive(P0, Channel::Control).now_or_never(), Some(Err(Lost::Closed)));
        assert_eq!(p1.ready(P0, Channel::Pre).now_or_never(), Some(Ok(())));
        p1.send(P0, Channel::Pre, vec![1]);
        assert_eq!(p1.ready(P0, Channel::Pre).now_or_never(), Some(Err(Lost::Closed)));
    }
}
