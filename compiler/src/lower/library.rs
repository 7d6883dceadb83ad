//! Calls from the compiler into the standard library, each elaborated once.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Element, Endpoint, InputSpec, Kind, Layout};

use super::scalarise::scalarise;
use super::{Form, Lowering, Result, Unit};
use crate::check::{Arg, Library};
use crate::dag::{Id, Local};
use crate::error::CompileError;
use crate::ir::{self, Circuit, Data, Elem, Gate, Type, Value, World};
use crate::options::Options;
use crate::passes::{PassSet, Range, assume_input_ranges, optimise};

type Cache<K, V> = RefCell<FxHashMap<K, Rc<V>>>;

pub(crate) struct LibraryCache<'a> {
    pub options: &'a Options,
    library: Library,
    circuits: Cache<(&'static str, Vec<Parameter>), Circuit>,
    functions: Cache<(&'static str, Vec<Parameter>, World), Unit>,
}

/// What a library function is specialised on.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Parameter {
    Tensor(Type, Range),
    Const(Type, Data),
}

impl Parameter {
    fn arg(&self) -> Arg {
        match self {
            Parameter::Tensor(ty, _) => Arg::Tensor(ty.clone()),
            Parameter::Const(ty, data) => Arg::Const(ty.clone(), data.clone()),
        }
    }

    fn scalar(elem: Elem, word: u64) -> Parameter {
        Parameter::Const(Type { elem, shape: Vec::new(), secret: false }, Data::Splat(word))
    }
}

/// An argument of a circuit.
pub(super) enum Operand<'a> {
    Wires(&'a [Id]),
    ConstantBits(Vec<u64>),
    Int(i64),
    Bit(bool),
}

impl Operand<'_> {
    fn parameter(&self) -> Parameter {
        let bits = |width, secret| Type { elem: Elem::Bit, shape: vec![width], secret };
        match self {
            Operand::Wires(wires) => {
                Parameter::Tensor(bits(wires.len(), true), Range::of(Elem::Bit))
            }
            Operand::ConstantBits(values) => {
                Parameter::Const(bits(values.len(), false), Data::Full(values[..].into()))
            }
            &Operand::Int(int) => Parameter::scalar(Elem::Int, int as u64),
            &Operand::Bit(bit) => Parameter::scalar(Elem::Bit, bit.into()),
        }
    }
}

impl<'a> LibraryCache<'a> {
    pub fn new(frac_bits: u32, options: &'a Options) -> LibraryCache<'a> {
        let (circuits, functions) = Default::default();
        LibraryCache { options, library: Library::new(frac_bits), circuits, functions }
    }

    fn instantiate(
        &self,
        path: [&str; 2],
        parameters: &[Parameter],
        world: World,
    ) -> Result<ir::Program> {
        let args: Vec<Arg> = parameters.iter().map(Parameter::arg).collect();
        let program = self.library.instantiate(path[0], path[1], &args, world);
        program.map_err(|faults| CompileError::Library {
            function: path.join("::"),
            cause: faults.to_string(),
        })
    }

    /// The gates of a function of `std::circuits`, for one instance.
    fn circuit(&self, name: &'static str, parameters: Vec<Parameter>) -> Result<Rc<Circuit>> {
        let key = (name, parameters);
        if let Some(circuit) = self.circuits.borrow().get(&key) {
            return Ok(circuit.clone());
        }
        let program = self.instantiate(["circuits", name], &key.1, World::Any)?;
        let circuit = Rc::new(scalarise(&program).map_err(|cause| CompileError::Library {
            function: format!("circuits::{name}"),
            cause,
        })?);
        self.circuits.borrow_mut().insert(key, circuit.clone());
        Ok(circuit)
    }

    fn function(
        &self,
        path: [&'static str; 2],
        parameters: Vec<Parameter>,
        world: World,
    ) -> Result<Rc<Unit>> {
        let key = (path[1], parameters, world);
        if let Some(unit) = self.functions.borrow().get(&key) {
            return Ok(unit.clone());
        }
        let mut program = self.instantiate(path, &key.1, world)?;
        let inputs = key.1.iter().filter_map(|parameter| match parameter {
            Parameter::Tensor(ty, range) => Some(InputSpec {
                name: String::new(),
                element: if ty.elem == Elem::Fix { Element::Fix } else { Element::Int },
                shape: ty.shape.clone(),
                from: Endpoint::Store,
                range: Some((range.low, range.high)),
            }),
            Parameter::Const(..) => None,
        });
        program.inputs = inputs.collect();
        assume_input_ranges(&mut program);
        let unit = Rc::new(Unit::new(optimise(program, &PassSet::of(self.options)), self.options));
        self.functions.borrow_mut().insert(key, unit.clone());
        Ok(unit)
    }
}

impl Lowering<'_> {
    pub(super) fn radix(&self) -> Operand<'static> {
        Operand::Int(self.mode.radix)
    }

    /// Specialises a product on a constant factor. One always stays wires, since a circuit takes the
    /// length of its batch from them.
    pub(super) fn factors<'w>(&self, a: &'w [Id], b: &'w [Id]) -> [Operand<'w>; 2] {
        let constant = |wires: &[Id]| -> Option<Vec<u64>> {
            wires.iter().map(|&wire| self.net.as_splat(wire)).collect()
        };
        match (constant(a), constant(b)) {
            (_, Some(b)) => [Operand::Wires(a), Operand::ConstantBits(b)],
            (Some(a), None) => [Operand::ConstantBits(a), Operand::Wires(b)],
            (None, None) => [Operand::Wires(a), Operand::Wires(b)],
        }
    }

    /// Applies a function of `std::circuits` to a batch, and gives the bits of all its results.
    pub(super) fn library_circuit(
        &mut self,
        name: &'static str,
        operands: &[Operand],
    ) -> Result<Vec<Id>> {
        let circuit =
            self.cache.circuit(name, operands.iter().map(Operand::parameter).collect())?;
        let inputs = operands.iter().flat_map(|operand| match operand {
            Operand::Wires(wires) => *wires,
            _ => &[],
        });
        let inputs: Vec<Id> = inputs.copied().collect();
        let len = self.net.place(inputs[0]).len;
        Ok(self.replay(&circuit, inputs, len))
    }

    pub(super) fn replay(&mut self, circuit: &Circuit, mut wires: Vec<Id>, len: usize) -> Vec<Id> {
        let one = self.net.splat(Kind::Bit, len, 1);
        for gate in &circuit.gates {
            let wire = |index: u32| wires[index as usize];
            let output = match *gate {
                Gate::Xor(a, b) => self.gate(false, wire(a), wire(b)),
                Gate::And(a, b) => self.gate(true, wire(a), wire(b)),
                Gate::Not(a) => self.gate(false, wire(a), one),
                Gate::Const(bit) => self.net.splat(Kind::Bit, len, bit.into()),
            };
            wires.push(output);
        }
        circuit.outputs.iter().map(|&index| wires[index as usize]).collect()
    }

    /// Applies a library function to two words in the ring, and then to some known `int` scalars.
    pub(super) fn call(
        &mut self,
        value: Value,
        module: &'static str,
        name: &'static str,
        args: [Value; 2],
        known: &[u64],
    ) -> Result<Form> {
        let (mut parameters, mut arguments) = (Vec::new(), Vec::new());
        for (position, arg) in args.into_iter().enumerate() {
            let (elem, word) = (self.elem(arg), self.ring(arg)?);
            let (word, shape) = match self.net.as_splat(word) {
                Some(constant) if position == 1 => {
                    parameters.push(Parameter::scalar(elem, constant));
                    continue;
                }
                _ if position == 1 => self.without_repeats(word, self.shape(arg)),
                _ => (word, self.shape(arg).to_vec()),
            };
            // An input is secret by its type. Work on a public one still comes out local.
            let ty = Type { elem, shape, secret: true };
            parameters.push(Parameter::Tensor(ty, self.range(arg)));
            arguments.push(word);
        }
        parameters.extend(known.iter().map(|&word| Parameter::scalar(Elem::Int, word)));
        let unit = self.cache.function([module, name], parameters, self.node(value).world)?;
        let plan = (self.plan)(value);
        let plan = move |_| plan;
        let mut callee =
            Lowering::new(self.net, &unit, self.cache, self.secrecy, &plan, &arguments);
        let results = callee.run().map_err(|error| error.at(self.node(value).span))?;
        Ok(Form::ring(results[0]))
    }

    /// Undoes a broadcast, so that work on this operand alone is done once for each of its elements.
    fn without_repeats(&mut self, word: Id, shape: &[usize]) -> (Id, Vec<usize>) {
        let whole = Layout::row_major(shape);
        if let Some((Local::View(layout), &[source])) = self.net.as_local(word)
            && let Some(mut layout) = ir::layouts::compose(&whole, layout)
        {
            layout.axes.iter_mut().filter(|axis| axis.stride == 0).for_each(|axis| axis.size = 1);
            return (self.net.view(source, &layout, None), layout.shape());
        }
        (word, shape.to_vec())
    }
}
