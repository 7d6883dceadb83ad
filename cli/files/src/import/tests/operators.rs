//! Operators together, in old opsets and at their edges. `values` tries each one alone.

use super::*;

const SIX: [f64; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];

#[test]
fn gemm_transposes_and_scales() {
    let settings = [int("transB", 1), float("alpha", 2.0), float("beta", -1.0)];
    let model = Builder::new(&[1, 2]).weight("w", &[2, 2], &[1.0, 2.0, 3.0, 4.0]);
    model
        .weight("b", &[2], &[0.5, 1.0])
        .node("y = Gemm x w b", settings)
        .gives(&[1.0, -1.0], &[-2.5, -3.0]);
}

#[test]
fn automatic_padding_goes_to_the_side_named() {
    let model = Builder::new(&[1, 1, 3]).weight("w", &[1, 1, 2], &[1.0, 10.0]);
    let padded = |mode| model.clone().node("y = Conv x w", [text("auto_pad", mode)]);
    padded("SAME_UPPER").gives(&SIX[..3], &[21.0, 32.0, 3.0]);
    padded("SAME_LOWER").gives(&SIX[..3], &[10.0, 21.0, 32.0]);
}

#[test]
fn a_pool_that_rounds_up_counts_only_stated_padding() {
    let pool = |line, extra| {
        let [taps, strides] = [ints("kernel_shape", &[3]), ints("strides", &[2])];
        Builder::new(&[1, 1, 5])
            .node(line, [taps, strides, ints("pads", &[1, 0]), int("ceil_mode", 1), extra])
    };
    pool("y = AveragePool x", int("count_include_pad", 1)).gives(&SIX[..5], &[1.0, 3.0, 4.5]);
    pool("y = AveragePool x", int("count_include_pad", 0)).gives(&SIX[..5], &[1.5, 3.0, 4.5]);
    pool("y = MaxPool x", int("storage_order", 0))
        .gives(&[-1.0, -2.0, -3.0, -5.0, -4.0], &[-1.0, -2.0, -4.0]);
}

#[test]
fn batch_normalisation_keeps_a_tiny_variance_and_joins_a_convolution() {
    let model =
        Builder::new(&[1, 1, 2]).weight("w", &[1, 1, 1], &[2.0]).weight("scale", &[1], &[0.01]);
    let model = model.weight("shift", &[1], &[1.0]).weight("mean", &[1], &[0.5]).weight(
        "var",
        &[1],
        &[1.5e-5],
    );
    model
        .clone()
        .node("y = BatchNormalization x scale shift mean var", [])
        .gives(&[1.0, 2.0], &[2.0, 4.0]);
    let joined =
        model.node("c = Conv x w", []).node("y = BatchNormalization c scale shift mean var", []);
    joined.gives(&[1.0, 2.0], &[4.0, 8.0]);
    assert_eq!(joined.import().text.matches("let ").count(), 1);
}

#[test]
fn softmax_joins_the_later_axes_before_opset_13() {
    let model = Builder::new(&[1, 2, 2]).node("y = Softmax x", [int("axis", 1)]);
    model.gives(&[0.0; 4], &[0.5; 4]);
    model.opset(12).gives(&[0.0; 4], &[0.25; 4]);
}

#[test]
fn opset_6_broadcasts_from_an_axis() {
    let model = Builder::new(&[2, 2]).opset(6).weight("b", &[2], &[10.0, 20.0]);
    model
        .node("y = Add x b", [int("broadcast", 1), int("axis", 0)])
        .gives(&SIX[..4], &[11.0, 12.0, 23.0, 24.0]);
}

#[test]
fn a_small_private_factor_keeps_its_precision() {
    let model = Builder::new(&[1]).weight("k", &[], &[1.0 / 255.0]).weight("d", &[], &[255.0]);
    model.clone().node("y = Mul k x", []).gives(&[2550.0], &[10.0]);
    model.node("y = Div x d", []).gives(&[2550.0], &[10.0]);
}

#[test]
fn a_cast_rounds_towards_zero() {
    Builder::new(&[3])
        .node("y = Cast x", [int("to", 7)])
        .gives(&[-1.5, 1.5, -2.0], &[-1.0, 1.0, -2.0]);
    Builder::new(&[2]).node("y = Ceil x", []).gives(&[-1.5, 1.25], &[-1.0, 2.0]);
}

#[test]
fn slices_count_from_the_back_and_run_backwards() {
    let slice = |start, end, step| {
        let model = Builder::new(&[6]).list("s", &[start]).list("e", &[end]).list("k", &[step]);
        model.node("y = Slice x s e _ k", [])
    };
    slice(-4, i64::MAX, 3).gives(&SIX, &[3.0, 6.0]);
    slice(i64::MAX, i64::MIN, -2).gives(&SIX, &[6.0, 4.0, 2.0]);
    slice(2, i64::MIN, -1).gives(&SIX, &[3.0, 2.0, 1.0]);
}

#[test]
fn parts_are_split_picked_padded_and_joined() {
    let model =
        Builder::new(&[2, 3]).list("sizes", &[1, 2]).list("at", &[-1]).list("pads", &[0, 1, -1, 0]);
    let model = model
        .node("a b = Split x sizes", [int("axis", 1)])
        .node("c = Gather b at", [int("axis", 1)]);
    let model = model.node("d = Concat c a", [int("axis", -1)]);
    model.node("y = Pad d pads", [text("mode", "reflect")]).gives(&SIX, &[1.0, 3.0, 1.0]);
}

#[test]
fn reductions_take_several_axes() {
    let model = Builder::new(&[2, 3, 1]);
    model.clone().node("y = ReduceMean x", [ints("axes", &[0, -1])]).gives(&SIX, &[2.5, 3.5, 4.5]);
    let last = [int("axis", 1), int("select_last_index", 1)];
    model.node("y = ArgMax x", last).gives(&[5.0, 5.0, 0.0, 7.0, 1.0, 2.0], &[1.0, 0.0]);
}

#[test]
fn a_linear_classifier_gives_its_own_labels() {
    let scaler = [floats("offset", &[10.0, 0.0]), floats("scale", &[0.5, 1.0])];
    let classes = [
        floats("coefficients", &[1.0, 0.0, 0.0, 1.0]),
        floats("intercepts", &[0.0, 0.5]),
        ints("classlabels_ints", &[7, -3]),
    ];
    let model = Builder::new(&[0, 2]).batch(2).node("z = ml.Scaler x", scaler);
    model.node("y p = ml.LinearClassifier z", classes).gives(&[14.0, 1.0, 12.0, 1.0], &[7.0, -3.0]);
}

#[test]
fn the_manual_lists_every_operator() {
    let manual = include_str!("../../../../../docs/machine-learning.md");
    for name in crate::import::operators::all().map(|operator| operator.name) {
        assert!(
            manual.contains(&format!(" {name},")) || manual.contains(&format!(" {name} |")),
            "{name}"
        );
    }
}
