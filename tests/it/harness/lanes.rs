//! Runs the four servers of a balanced program.

use futures_util::future::join_all;
use tetrad_bytecode::{Balanced, Endpoint, Lane, Party};
use tetrad_vm::session::{Error, Options, Report, run_balanced};
use tetrad_vm::transport::Channel;

use super::adversary::{Adversary, Deviation, View};
use super::erased::Erased;
use super::memory::{Network, Shape};
use super::processor::Slowness;
use super::tap::Tap;
use super::tensor;

pub struct LanesRun {
    /// By server.
    pub results: Vec<Result<Report, Error>>,
    /// By server, then by lane.
    pub views: Vec<[View; 4]>,
    /// The bytes of shares that p3 sent to p0.
    pub shares_from_p3_to_p0: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Conditions {
    pub shape: Shape,
    /// By server.
    pub slowness: [Slowness; 4],
    /// By server, then by lane.
    pub plans: [[Vec<Deviation>; 4]; 4],
}

/// `alter` sees every frame that a server sends.
pub fn run(
    programs: &[Balanced; 4],
    inputs: &[Vec<i64>],
    options: &Options,
    alter: impl Fn(Party, Lane, Channel, &mut [u8]),
) -> LanesRun {
    Conditions::default().run(programs, inputs, options, alter)
}

impl Conditions {
    pub fn run(
        &self,
        programs: &[Balanced; 4],
        inputs: &[Vec<i64>],
        options: &Options,
        alter: impl Fn(Party, Lane, Channel, &mut [u8]),
    ) -> LanesRun {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_time().start_paused(true).build().unwrap().block_on(async {
            let (networks, alter) = (&Lane::ALL.map(|_| Network::new(0, self.shape)), &alter);
            let serve = async |server: Party| {
                let (program, plans) = (&programs[server.index()], &self.plans[server.index()]);
                let sockets = Lane::ALL.map(|lane| {
                    let alter =
                        move |channel, frame: &mut [u8]| alter(server, lane, channel, frame);
                    Tap(networks[lane.index()].socket(server.into()), alter)
                });
                let lanes = [0, 1, 2, 3].map(|lane| Adversary::new(&sockets[lane], &plans[lane]));
                let own = (0..).zip(&program.interface.inputs);
                let own = own.filter(|(_, input)| input.from == Endpoint::Server(server));
                let own = own.map(|(i, input)| (i, tensor(input.element, &inputs[i as usize])));
                let erased = lanes.each_ref().map(|lane| Erased(lane));
                let run = Box::pin(run_balanced(program, &erased, own.collect(), options));
                Adversary::serve(&lanes, self.slowness[server.index()].run(run)).await
            };
            let (results, views) = join_all(Party::ALL.map(serve)).await.into_iter().unzip();
            let route = (Party::P3.into(), Party::P0.into(), Channel::Shares);
            let sent = networks.iter().filter_map(|it| it.traffic().get(&route).copied());
            LanesRun { results, views, shares_from_p3_to_p0: sent.sum() }
        })
    }
}
