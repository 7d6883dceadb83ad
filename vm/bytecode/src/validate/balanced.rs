//! Checks that four lanes make up the whole that their file declares.

use super::{Checked, Invalid, ensure, program};
use crate::{Balanced, Endpoint, InputSpec, Interface, Lane, OutputSpec, Program, Security};

impl Balanced {
    /// Checks each lane, and that the lanes cover the interface. Loading a file does this.
    pub fn validate(&self) -> Result<(), Invalid> {
        let whole = &self.interface;
        program::interface(whole)?;
        let dealers = whole.inputs.iter().map(|input| &input.from);
        let mut ends = dealers.chain(whole.outputs.iter().flat_map(|output| &output.to));
        ensure!(
            whole.security == Security::Fair
                && whole.clients.is_empty()
                && ends.all(|end| matches!(end, Endpoint::Server(_))),
            "lanes need fair mode, and neither clients nor stored secrets"
        );
        for (lane, program) in Lane::ALL.into_iter().zip(&self.lanes) {
            self.check_lane(lane, program).map_err(|invalid| invalid.at(lane))?;
        }
        let lanes = self.lanes.each_ref().map(|lane| &lane.interface);
        for (index, input) in whole.inputs.iter().enumerate() {
            let (parts, all) = (lanes.map(|lane| lane.inputs[index].elements()), input.elements());
            let covers = parts == [all; 4] || parts.iter().sum::<usize>() == all;
            ensure!(covers, "the lanes do not add up to input {index}");
        }
        for (index, output) in whole.outputs.iter().enumerate() {
            let joined: usize = lanes.iter().map(|lane| lane.outputs[index].elements()).sum();
            ensure!(joined == output.elements(), "the lanes do not add up to output {index}");
        }
        Ok(())
    }

    fn check_lane(&self, lane: Lane, program: &Program) -> Checked {
        program.validate()?;
        ensure!(program.checkpoints() == 0, "a lane opens nothing before its outputs");
        let role = lane.role_of(self.server);
        ensure!(program.role == role, "its role is {}, not {role}", program.role);
        let (whole, part) = (&self.interface, &program.interface);
        let input = |(whole, part): (&InputSpec, &InputSpec)| InputSpec {
            shape: part.shape.clone(),
            from: lane.rename(whole.from),
            ..whole.clone()
        };
        let output = |(whole, part): (&OutputSpec, &OutputSpec)| {
            let mut to: Vec<_> = whole.to.iter().map(|&to| lane.rename(to)).collect();
            to.sort();
            OutputSpec { shape: part.shape.clone(), to, ..whole.clone() }
        };
        let expected = Interface {
            inputs: whole.inputs.iter().zip(&part.inputs).map(input).collect(),
            outputs: whole.outputs.iter().zip(&part.outputs).map(output).collect(),
            ..whole.clone()
        };
        let counts = |interface: &Interface| (interface.inputs.len(), interface.outputs.len());
        ensure!(
            *part == expected && counts(part) == counts(whole),
            "its inputs and outputs are not those of the whole"
        );
        Ok(())
    }
}
