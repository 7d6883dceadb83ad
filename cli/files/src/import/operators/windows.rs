//! Convolutions and pools.

use tetrad_bytecode::Element::Fix;

use super::reductions::reduce_axes;
use super::{Operator, operator};
use crate::import::call::{Call, Outcome, list, setting};
use crate::import::writer::Value;
use crate::import::{Refusal, ensure};

pub const ALL: &[Operator] = &[
    operator("Conv", "conv", "auto_pad dilations group kernel_shape pads strides", conv),
    operator(
        "ConvTranspose",
        "conv",
        "auto_pad dilations group kernel_shape output_padding pads strides",
        conv_transpose,
    ),
    operator(
        "MaxPool",
        "pool",
        "auto_pad ceil_mode dilations kernel_shape pads storage_order strides",
        |call| pool(call, "max_pool"),
    ),
    operator(
        "AveragePool",
        "pool",
        "auto_pad ceil_mode count_include_pad dilations kernel_shape pads strides",
        |call| pool(call, "avg_pool"),
    ),
    operator("GlobalMaxPool", "pool", "", |call| global_pool(call, "max(#)")),
    operator("GlobalAveragePool", "pool", "", |call| global_pool(call, "mean(#)")),
];

/// How a window moves. Each list has one number for each axis of positions.
struct Window {
    lengths: Vec<usize>,
    taps: Vec<usize>,
    strides: Vec<usize>,
    dilations: Vec<usize>,
    before: Vec<usize>,
    after: Vec<usize>,
}

fn settings(call: &Call, name: &str, count: usize, least: i64) -> Result<Vec<usize>, Refusal> {
    let values = call.ints(name)?.unwrap_or(vec![least; count]);
    ensure!(values.len() == count, "`{name}` needs {count} numbers");
    values.iter().map(|&value| setting(value, least, &format!("`{name}`"))).collect()
}

/// One number if all are equal, and else the list.
fn compact(values: &[usize]) -> String {
    if values.iter().all(|&value| value == values[0]) {
        values[0].to_string()
    } else {
        list(values)
    }
}

fn option(name: &str, values: &[usize], default: &[usize]) -> String {
    if values == default { String::new() } else { format!(", {name} = {}", compact(values)) }
}

impl Window {
    fn of(call: &mut Call, x: &Value, taps: Option<&[usize]>) -> Result<Window, Refusal> {
        ensure!(x.shape().len() > 2, "the input has no positions");
        let (lengths, axes) = (x.shape()[2..].to_vec(), x.shape().len() - 2);
        call.axes(&Vec::from_iter(1..axes as i64 + 2), x.shape())?;
        let stated = call.node.attribute("kernel_shape");
        let stated = stated.map(|_| settings(call, "kernel_shape", axes, 1)).transpose()?;
        let taps = taps.or(stated.as_deref()).ok_or("`kernel_shape` is missing")?.to_vec();
        ensure!(stated.is_none_or(|stated| stated == taps), "`kernel_shape` is not the weight's");
        for &size in taps.iter().chain(&lengths) {
            setting(size as i64, 1, "a size")?;
        }
        let mut before = settings(call, "pads", 2 * axes, 0)?;
        let after = before.split_off(axes);
        let (strides, dilations) =
            (settings(call, "strides", axes, 1)?, settings(call, "dilations", axes, 1)?);
        Ok(Window { lengths, taps, strides, dilations, before, after })
    }

    fn span(&self, axis: usize) -> usize {
        (self.taps[axis] - 1) * self.dilations[axis] + 1
    }

    /// Applies `auto_pad`. `needed` gives an axis's whole padding for its `SAME` modes.
    fn pad(&mut self, call: &Call, needed: fn(&Window, usize) -> usize) -> Result<(), Refusal> {
        let mode = call.text("auto_pad", "NOTSET")?;
        for axis in 0..self.taps.len() {
            let total = needed(self, axis);
            (self.before[axis], self.after[axis]) = match &*mode {
                "NOTSET" | "" => return Ok(()),
                "VALID" => (0, 0),
                "SAME_UPPER" => (total / 2, total - total / 2),
                "SAME_LOWER" => (total - total / 2, total / 2),
                _ => return Err(format!("`auto_pad = {mode}` is not supported")),
            };
        }
        Ok(())
    }

    fn same_padding(&self, axis: usize) -> usize {
        let last = (self.lengths[axis] - 1) / self.strides[axis] * self.strides[axis];
        (last + self.span(axis)).saturating_sub(self.lengths[axis])
    }

    /// Lengthens the padding behind, so that a last window which is cut short counts too.
    fn round_up(&mut self) {
        for axis in 0..self.taps.len() {
            let end = self.before[axis] + self.lengths[axis];
            let slack = (end + self.after[axis]).saturating_sub(self.span(axis));
            let last = slack.next_multiple_of(self.strides[axis]);
            if last < end {
                self.after[axis] =
                    self.after[axis].max((last + self.span(axis)).saturating_sub(end));
            }
        }
    }

    fn positions(&self) -> Result<Vec<usize>, Refusal> {
        let count = |axis: usize| {
            let padded = self.before[axis] + self.lengths[axis] + self.after[axis];
            let slack =
                padded.checked_sub(self.span(axis)).ok_or("the window exceeds the input")?;
            Ok(slack / self.strides[axis] + 1)
        };
        (0..self.taps.len()).map(count).collect()
    }

    /// The named arguments that differ from the library's defaults.
    fn options(&self, default_strides: Option<&[usize]>) -> String {
        let (zeros, ones) = (vec![0; self.taps.len()], vec![1; self.taps.len()]);
        let padding = match self.before == self.after {
            true => option("padding", &self.before, &zeros),
            false => format!(", padding = [{}, {}]", list(&self.before), list(&self.after)),
        };
        option("stride", &self.strides, default_strides.unwrap_or(&ones))
            + &padding
            + &option("dilation", &self.dilations, &ones)
    }
}

/// The input, the weight, the number of groups and the window of either convolution.
fn filter(call: &mut Call) -> Result<(Value, Value, usize, Window), Refusal> {
    let (x, weight) = (call.fix(0)?, call.fix(1)?);
    ensure!(weight.shape().len() == x.shape().len(), "the weight and the input differ in rank");
    let window = Window::of(call, &x, weight.shape().get(2..))?;
    let groups = setting(call.int("group", 1)?, 1, "`group`")?;
    ensure!(weight.shape()[0].is_multiple_of(groups), "`group` does not divide the channels");
    Ok((x, weight, groups, window))
}

fn write_conv(call: &mut Call, function: &'static str, options: &str, shape: &[usize]) -> Outcome {
    let (x, weight) =
        (call.operand(&call.fix(0)?, "input")?, call.operand(&call.fix(1)?, "weight")?);
    let mut arguments = format!("{x}, {weight}");
    if call.optional(2).is_some() {
        let bias = call.fix(2)?;
        ensure!(bias.shape() == [shape[1]], "the bias needs one number for each channel");
        arguments += &format!(", {}", call.operand(&bias, "bias")?);
    }
    let function = call.writer.library(function);
    call.result(&format!("{function}({arguments}{options})"), Fix, shape)
}

fn conv(call: &mut Call) -> Outcome {
    let (x, weight, groups, mut window) = filter(call)?;
    let channels = weight.shape()[1].saturating_mul(groups);
    ensure!(channels == x.shape()[1], "the weight takes {channels} channels, not {}", x.shape()[1]);
    window.pad(call, Window::same_padding)?;
    let shape = [&[x.shape()[0], weight.shape()[0]], &window.positions()?[..]].concat();
    write_conv(call, "conv", &(window.options(None) + &option("groups", &[groups], &[1])), &shape)
}

fn conv_transpose(call: &mut Call) -> Outcome {
    let (x, weight, groups, mut window) = filter(call)?;
    let (channels, axes) = (weight.shape()[0], window.taps.len());
    ensure!(channels == x.shape()[1], "the weight takes {channels} channels, not {}", x.shape()[1]);
    let extra = settings(call, "output_padding", axes, 0)?;
    let is_plain =
        (0..axes).all(|axis| extra[axis] == 0 && window.span(axis) >= window.strides[axis]);
    ensure!(
        is_plain || !call.text("auto_pad", "")?.starts_with("SAME"),
        "give it `pads` instead of `auto_pad`"
    );
    window.pad(call, |window, axis| window.span(axis).saturating_sub(window.strides[axis]))?;
    let mut shape = vec![x.shape()[0], weight.shape()[1].saturating_mul(groups)];
    for (axis, extra) in extra.iter().enumerate() {
        let full = (window.lengths[axis] - 1) * window.strides[axis] + window.span(axis) + extra;
        let cut = window.before[axis] + window.after[axis];
        ensure!(full > cut, "the padding leaves nothing");
        shape.push(full - cut);
    }
    let options = window.options(None)
        + &option("groups", &[groups], &[1])
        + &option("output_padding", &extra, &vec![0; axes]);
    write_conv(call, "conv_transpose", &options, &shape)
}

fn pool(call: &mut Call, function: &'static str) -> Outcome {
    let x = call.fix(0)?;
    let mut window = Window::of(call, &x, None)?;
    window.pad(call, Window::same_padding)?;
    let (stated, mut image) = (window.after.clone(), call.operand(&x, "input")?);
    if call.flag("ceil_mode", false)? && call.text("auto_pad", "NOTSET")? == "NOTSET" {
        window.round_up();
    }
    let shape = [&x.shape()[..2], &window.positions()?].concat();
    let mut counts_padding = call.flag("count_include_pad", false)?;
    // Of the padding, only what the model states may count.
    if counts_padding && window.after != stated {
        for (axis, after) in stated.into_iter().enumerate() {
            let before = std::mem::take(&mut window.before[axis]);
            image = format!("pad({image}, {}, {before}, {after})", axis + 2);
            window.after[axis] -= after;
        }
        counts_padding = false;
    }
    let mut options = window.options(Some(&window.taps));
    let is_padded = window.before.iter().chain(&window.after).any(|&margin| margin > 0);
    if function == "avg_pool" && is_padded && !counts_padding {
        options += ", count_padding = false";
    }
    let function = call.writer.library(function);
    call.result(&format!("{function}({image}, {}{options})", compact(&window.taps)), Fix, &shape)
}

fn global_pool(call: &mut Call, pattern: &str) -> Outcome {
    let x = call.fix(0)?;
    ensure!(x.shape().len() > 2, "the input has no positions");
    let axes = call.axes(&Vec::from_iter(2..x.shape().len() as i64), x.shape())?;
    reduce_axes(call, &x, &axes, true, pattern, Fix)
}
