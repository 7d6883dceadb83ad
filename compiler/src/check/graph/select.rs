//! Choosing between two tensors by a bit.

use tetrad_bytecode::Layout;

use super::{Content, Graph, Result, Tensor};
use crate::ir::{Node, Op, Value};

/// How many writes to one tensor in an arm are each made conditional.
const MAX_WRITES: usize = 16;

impl Graph {
    pub fn select(
        &mut self,
        condition: &Tensor,
        then: &Tensor,
        otherwise: &Tensor,
    ) -> Result<Tensor> {
        let [then, otherwise] =
            self.unify_options(then, otherwise, condition.secret, "choose between")?;
        let args = [condition, &then, &otherwise];
        self.elementwise(
            Op::Select,
            then.elem,
            args,
            |[bit, yes, no]| if bit == 1 { yes } else { no },
        )
    }

    /// A variable after an `if`, from its value before it and after each arm.
    ///
    /// Where the arms only wrote to parts of it, only those parts are selected. So
    /// `if c { x[i] = v; }` costs one selection, however long `x` is.
    pub fn merge(
        &mut self,
        condition: &Tensor,
        before: &Tensor,
        then: &Tensor,
        otherwise: &Tensor,
    ) -> Result<Tensor> {
        let writes = self.writes(before, then).zip(self.writes(before, otherwise));
        let Some((if_set, if_clear)) = writes.filter(|_| condition.shape.is_empty()) else {
            return self.select(condition, then, otherwise);
        };
        let mut merged = before.clone();
        for (writes, taken) in [(if_set, true), (if_clear, false)] {
            for (layout, args) in writes.into_iter().rev() {
                let (new, shift) = (self.tensor(args[1]), args.get(2).map(|&s| self.tensor(s)));
                let old = self.view(&merged, layout.clone(), shift.as_ref())?;
                let (yes, no) = if taken { (&new, &old) } else { (&old, &new) };
                let part = self.select(condition, yes, no)?;
                merged = self.update(merged, layout, &part, shift.as_ref())?;
            }
        }
        Ok(merged)
    }

    /// The updates that lead from `before` to `after`, last first, if they cover a small part of it.
    fn writes(&self, before: &Tensor, after: &Tensor) -> Option<Vec<(Layout, Vec<Value>)>> {
        let (mut writes, mut elements) = (Vec::new(), 0);
        if before.is_same(after) {
            return Some(writes);
        }
        let mut value =
            after.node().filter(|_| before.elem == after.elem && before.shape == after.shape)?;
        while writes.len() <= MAX_WRITES && 2 * elements <= before.elements() {
            let Node { op, args, .. } = &self.program[value];
            match (op, &before.content) {
                (_, Content::Node(start)) if value == *start => return Some(writes),
                (Op::Const(data), Content::Known(start)) if data == start => return Some(writes),
                (Op::Update(layout), _) => {
                    elements += layout.elements();
                    writes.push((layout.clone(), args.clone()));
                    value = args[0];
                }
                _ => break,
            }
        }
        None
    }
}
