//! `tetrad doctor`: checks a cluster, and measures its links.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use tetrad_bytecode::{Link, Network, Party};
use tetrad_files::{Destination, Readers};
use tetrad_vm::net::{Cluster, Identity, Mesh, Options, Purpose, Venue};
use tetrad_vm::transport::{Channel, Lost, Transport};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

use crate::embed::Cancel;
use crate::failure::{Cause, Failure, Result, describe};
use crate::flags::Patience;
use crate::{cleanup, terminal};

pub const EXAMPLES: &str = "\
Examples:
  tetrad doctor --cluster cluster.toml
  tetrad doctor --cluster cluster.toml --key p0.key -o network.toml     (on all four servers at once)";

const PINGS: usize = 6;
const FRAME_BYTES: usize = 64 << 10;
/// Far longer than the twelve streams take on any usable network.
const MEASURING_LIMIT: Duration = Duration::from_secs(600);
const KNOCKING_LIMIT: Duration = Duration::from_secs(3);

#[derive(Args, Debug)]
pub struct Doctor {
    /// Addresses and pinned certificates
    #[arg(long, value_name = "FILE")]
    cluster: PathBuf,
    /// This party's key. With a server's, the four connect and measure their links
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Write the measured links, for --network
    #[arg(short, long, value_name = "FILE", requires = "key")]
    output: Option<PathBuf>,
    #[command(flatten)]
    patience: Patience,
}

impl Doctor {
    pub fn run(self) -> Result<()> {
        let cluster = Cluster::load(&self.cluster)?;
        let identity = self.key.as_deref().map(Identity::load).transpose()?;
        let check = |path: &PathBuf| Destination::check(path, Readers::Anyone);
        let destination = self.output.as_ref().map(check).transpose()?;
        let name = identity.as_ref().map(|it| owner(&cluster, it)).transpose()?;
        let role = Party::ALL.into_iter().find(|party| Some(party.to_string()) == name);
        if destination.is_some() && role.is_none() {
            return Err(Failure::usage("only a server can measure the links"));
        }
        for (name, certificate) in cluster.pins() {
            terminal::print(|out| writeln!(out, "{name:8} {certificate}"))?;
        }

        let check_up = async {
            look_up(&cluster, role.is_none()).await?;
            let (Some(role), Some(identity)) = (role, identity) else {
                terminal::note(
                    "to check the rest, run this on all four servers, each with its --key",
                );
                return Ok(());
            };
            let mut options = Options::new(self.patience.timeout);
            options.purpose = Purpose::Doctor;
            let mesh = Mesh::server(role, &[], Venue::cluster(cluster, identity), &options).await?;
            terminal::print(|out| writeln!(out, "all four agree on certificates and version"))?;
            let network = timeout(MEASURING_LIMIT, measure(&mesh, role)).await;
            mesh.close().await;
            let network =
                network.map_err(|_| Failure::fault("the links are too slow to measure"))??;
            report(&network, destination)
        };
        let cancel = Cancel::default();
        cleanup::cancel_on_stop(&cancel, || cancel.block_on(check_up))?
    }
}

/// The party for which this key is pinned.
fn owner(cluster: &Cluster, identity: &Identity) -> Result<String> {
    let (name, certificate) = (identity.name(), identity.fingerprint());
    match cluster.owner(certificate) {
        Some(owner) if owner == name => Ok(owner),
        Some(owner) => Err(Failure::fault(format!(
            "this key was made for {name}, but the cluster file pins it for {owner}"
        ))
        .hint("two certificates may be swapped")),
        None => Err(Failure::fault(format!("the cluster file does not pin this key of {name}"))
            .hint(format!("give {name} `certificate = \"{certificate}\"` on every host"))),
    }
}

/// Resolves each server's address, and if asked sees whether anything listens there.
async fn look_up(cluster: &Cluster, knock: bool) -> Result<()> {
    for party in Party::ALL {
        let address = cluster.address(party);
        let found = address.resolve().await.map_err(|error| {
            Failure::fault(format!("cannot look up {party} at {address}: {}", describe(&error)))
                .hint("check the name in the cluster file, or use an IP address")
        })?;
        let ips: Vec<_> = found.iter().map(|it| it.ip().to_string()).collect();
        let mut line = format!("{party} is at {address} ({})", ips.join(", "));
        if knock {
            line += &match timeout(KNOCKING_LIMIT, TcpStream::connect(&found[..])).await {
                Ok(Ok(_)) => ", where something listens".to_owned(),
                Ok(Err(error)) => format!(", where nothing listens now: {}", describe(&error)),
                Err(_) => ", where nothing answers: a firewall may be in the way".to_owned(),
            };
        }
        terminal::print(|out| writeln!(out, "{line}"))?;
    }
    Ok(())
}

fn report(network: &Network, destination: Option<Destination>) -> Result<()> {
    terminal::print(|out| {
        Network::PAIRS.into_iter().try_for_each(|(a, b)| {
            let Link { rtt_ms, megabytes_per_second } = network.link(a, b);
            writeln!(out, "{a}-{b}  {rtt_ms:9.3} ms round trip  {megabytes_per_second:9.1} MB/s")
        })
    })?;
    let text = toml::to_string(network).map_err(Failure::fault)?;
    destination.map_or(Ok(()), |file| cleanup::write(&file, |out| out.write_all(text.as_bytes())))
}

/// One link at a time, so that they do not compete. All four end with the same figures.
async fn measure(mesh: &Mesh, me: Party) -> Result<Network> {
    let mut links = [Link { rtt_ms: 0.0, megabytes_per_second: 0.0 }; 6];
    for ((leader, follower), link) in Network::PAIRS.into_iter().zip(&mut links) {
        if me == leader {
            *link = Probe { mesh, peer: follower }.lead().await?;
            for peer in me.others() {
                Probe { mesh, peer }.tell(link.rtt_ms);
                Probe { mesh, peer }.tell(link.megabytes_per_second);
            }
            continue;
        }
        let probe = Probe { mesh, peer: leader };
        if me == follower {
            probe.follow().await?;
        }
        *link = Link { rtt_ms: probe.hear().await?, megabytes_per_second: probe.hear().await? };
    }
    let network = Network::new(links);
    network.validate().map_err(|error| Failure::fault(format!("a measurement failed: {error}")))?;
    Ok(network)
}

struct Probe<'a> {
    mesh: &'a Mesh,
    peer: Party,
}

impl Probe<'_> {
    /// The shortest round trip, and the rate of the slower direction.
    async fn lead(&self) -> Result<Link> {
        let mut rtt_ms = f64::INFINITY;
        for _ in 0..PINGS {
            let start = Instant::now();
            self.tell(0.0);
            self.hear().await?;
            rtt_ms = rtt_ms.min(start.elapsed().as_micros() as f64 / 1e3);
        }
        self.tell(rtt_ms);
        self.pour(rtt_ms).await?;
        let rate = self.hear().await?.min(self.drain().await?);
        Ok(Link { rtt_ms, megabytes_per_second: (rate * 1e3).ceil() / 1e3 })
    }

    async fn follow(&self) -> Result<()> {
        for _ in 0..PINGS {
            self.tell(self.hear().await?);
        }
        let rtt_ms = self.hear().await?;
        self.tell(self.drain().await?);
        self.pour(rtt_ms).await
    }

    /// Streams for long enough that TCP reaches its speed. A short frame ends the stream.
    async fn pour(&self, rtt_ms: f64) -> Result<()> {
        let end = Instant::now() + Duration::from_secs_f64((rtt_ms * 0.02).clamp(0.1, 5.0));
        while Instant::now() < end {
            let mut frame = self.mesh.buffer();
            frame.resize(FRAME_BYTES, 0);
            self.mesh.send(self.peer.into(), Channel::Pre, frame);
            self.mesh.ready(self.peer.into(), Channel::Pre).await.map_err(|why| self.lost(why))?;
        }
        self.mesh.send(self.peer.into(), Channel::Pre, vec![0]);
        Ok(())
    }

    /// The rate over the second half of a stream, in MB/s.
    async fn drain(&self) -> Result<f64> {
        let mut arrivals = vec![Instant::now()];
        loop {
            let frame = self.receive(Channel::Pre).await?;
            if frame.len() < FRAME_BYTES {
                break;
            }
            arrivals.push(Instant::now());
            self.mesh.recycle(frame);
        }
        let half = &arrivals[(arrivals.len() - 1) / 2..];
        let time = (half[half.len() - 1] - half[0]).max(Duration::from_micros(1));
        Ok(((half.len() - 1) * FRAME_BYTES) as f64 / time.as_secs_f64() / 1e6)
    }

    fn tell(&self, figure: f64) {
        self.mesh.send(self.peer.into(), Channel::Control, figure.to_le_bytes().into());
    }

    async fn hear(&self) -> Result<f64> {
        let figure = self.receive(Channel::Control).await?.try_into().map(f64::from_le_bytes);
        let nonsense = || self.lost(Lost::Broken("a figure that makes no sense".to_owned()));
        figure.ok().filter(|figure| figure.is_finite()).ok_or_else(nonsense)
    }

    async fn receive(&self, channel: Channel) -> Result<Vec<u8>> {
        self.mesh.receive(self.peer.into(), channel).await.map_err(|why| self.lost(why))
    }

    fn lost(&self, why: Lost) -> Failure {
        Failure::new(Cause::Aborted, format!("{} {why} while the links were measured", self.peer))
    }
}
