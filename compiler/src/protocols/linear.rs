//! Linear operations and loop variables, which treat every component of a value alike.

use tetrad_bytecode::{BinaryOp, Kind};

use super::exchange::Pending;
use super::garbled::{Wire, Wires};
use super::joint::only;
use super::sharing::Share;
use super::{Held, Protocols};
use crate::dag::{Args, Id, Local, Op, Place};
use crate::lower::RIGHT;

impl Protocols<'_> {
    /// The positions of the arguments that a linear node is linear in.
    fn secret_args(&self, op: &Local, args: &[Id]) -> std::ops::Range<usize> {
        op.linear_args(args.len()).unwrap_or_else(|| {
            let secret = usize::from(self.net.is_public(args[0]));
            secret..secret + 1
        })
    }

    /// Applies `op` to one component, which `component` gives for each secret argument in turn.
    fn on_component(
        &mut self,
        op: &Local,
        args: &[Id],
        place: Place,
        component: impl Fn(usize) -> Id,
    ) -> Id {
        let secret = self.secret_args(op, args);
        let arg =
            |i| if secret.contains(&i) { component(i - secret.start) } else { self.known(args[i]) };
        let args: Args = (0..args.len()).map(arg).collect();
        match op {
            Local::MatMul(strides) => {
                let product = self.joint.matmul(strides, &[[args[0], args[1]]]);
                self.joint.keep(product)
            }
            _ => self.joint.local(op.clone(), &args, place.kind, place.len),
        }
    }

    /// Gates that only feed a sum wait for it, so that the sum takes one exchange.
    pub(super) fn linear(&mut self, op: &Local, id: Id) -> Held {
        let net = self.net;
        let (args, place) = (&net[id].args[..], net.place(id));
        let sums = matches!(
            op,
            Local::Sum { .. }
                | Local::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Xor | BinaryOp::Mul)
        );
        let (mut pendings, mut shares) = (Vec::new(), Vec::new());
        for &arg in &args[self.secret_args(op, args)] {
            let alone = self.uses[arg.index()] == 1 && net.place(arg).region == place.region;
            let (pending, share) = match &self.held[arg.index()] {
                Held::Awaiting(gates) if sums && alone && self.merges_sums => {
                    (Some(gates.0), gates.1)
                }
                _ => (None, self.share(arg)),
            };
            pendings.push(pending.map(Pending::components));
            shares.push(share.components());
        }
        let share =
            std::array::from_fn(|i| self.on_component(op, args, place, |arg| shares[arg][i]));
        let share = Share::from_components(share);
        let Some(any) = pendings.iter().flatten().next() else { return Held::Shared(share) };
        let zeros = [self.joint.splat_like(any[0], 0); 9];
        let component =
            |i: usize| self.on_component(op, args, place, |arg| pendings[arg].unwrap_or(zeros)[i]);
        Held::Awaiting(Box::new((Pending::from_components(std::array::from_fn(component)), share)))
    }

    pub(super) fn linear_on_labels(&mut self, op: &Local, args: &[Id], place: Place) -> Wires {
        let secret = args[self.secret_args(op, args)].iter();
        let wires: Vec<Wires> = secret.map(|&arg| self.wires(arg)).collect();
        self.for_evaluators(|this, i, _| Wire {
            zero: this.on_component(op, args, place, |arg| wires[arg][i].zero),
            active: this.on_component(op, args, place, |arg| wires[arg][i].active),
        })
    }

    /// A `Carry` or an `Exit`.
    pub(super) fn loop_variable(&mut self, id: Id) -> Held {
        let net = self.net;
        let (args, place) = (&net[id].args, net.place(id));
        let op = if net[id].op == Op::Carry { Op::Carry } else { Op::Exit };
        let component = |this: &mut Self, args: Args, (holders, online): (_, bool)| {
            // After a `break`, even the masks are known only online.
            let online = online || place.online;
            this.joint.push(op.clone(), &args, Place { holders, online, ..place })
        };
        if place.kind == Kind::Label {
            let wires: Vec<Wires> = args.iter().map(|&arg| self.wires(arg)).collect();
            Held::Garbled(self.for_evaluators(|this, i, evaluator| Wire {
                zero: component(this, wires.iter().map(|w| w[i].zero).collect(), (RIGHT, false)),
                active: component(
                    this,
                    wires.iter().map(|w| w[i].active).collect(),
                    (only(evaluator), true),
                ),
            }))
        } else if place.holders.is_empty() {
            let shares: Vec<[Id; 6]> =
                args.iter().map(|&arg| self.share(arg).components()).collect();
            Held::Shared(Share::from_components(std::array::from_fn(|i| {
                component(
                    self,
                    shares.iter().map(|components| components[i]).collect(),
                    Share::PLACES[i],
                )
            })))
        } else {
            let args = args.iter().map(|&arg| self.known(arg)).collect();
            Held::Known(component(self, args, (place.holders, false)))
        }
    }
}
