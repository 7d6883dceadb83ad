//! Slow links on a fast machine. The sender stamps each frame with the time at which it would
//! arrive, and the receiver holds it until then, so it does not matter if either is busy.

use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tetrad_bytecode::{Link, Network};

use super::SetupError;
use super::identity::{parse_toml, read_text};

/// Reads the value of `--network` or `--simulate`: `lan`, `wan` or a file.
pub fn load_network(name: &str) -> Result<Network, SetupError> {
    const KIND: &str = "network file";
    let path = Path::new(name);
    let network: Network = match name {
        "lan" => Network::lan(),
        "wan" => Network::wan(),
        _ => parse_toml(&read_text(KIND, path)?, Network::VERSION)
            .map_err(|problem| SetupError::file(KIND, path, problem))?,
    };
    network.validate().map_err(|problem| SetupError::file(KIND, path, problem))?;
    Ok(network)
}

/// One direction of a simulated link. Times are microseconds on a clock that all parties share.
pub(super) struct Pacer {
    link: Link,
    free_at: f64,
}

impl Pacer {
    pub fn new(link: Link) -> Pacer {
        Pacer { link, free_at: 0.0 }
    }

    /// When a frame that is sent now has arrived in full.
    pub fn due(&mut self, length: usize) -> u64 {
        let start = self.free_at.max(now() as f64);
        self.free_at = start + length as f64 / self.link.megabytes_per_second;
        (self.free_at + self.link.rtt_ms * 500.0) as u64
    }
}

pub(super) fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_micros() as u64)
}

/// Timers are up to two milliseconds late, far more than a LAN's delay, so the end is polled.
pub(super) async fn wait_until(due: u64) {
    const TIMER_SLACK: u64 = 2_000;
    loop {
        match due.saturating_sub(now()) {
            0 => return,
            left @ TIMER_SLACK.. => {
                tokio::time::sleep(Duration::from_micros(left - TIMER_SLACK)).await;
            }
            _ => {
                std::thread::yield_now();
                tokio::task::yield_now().await;
            }
        }
    }
}
