//! Each pass must leave the operators that it is meant to, and the results of the graph without it.

mod common;

use common::{floats, graph, random, run, session};

#[track_caller]
fn check_within(tolerance: f32, shape: &[usize], text: &str, operators: &str) {
    let (graph, x) = (graph(shape.len(), text), random(shape, 99));
    let wanted = run(&session(&graph, false).unwrap(), &x);
    let (outputs, timings) = session(&graph, true).unwrap().profile(&[("x", x.view())]).unwrap();
    let names = timings.iter().map(|it| it.operator.split(' ').next().unwrap());
    assert_eq!(Vec::from_iter(names).join(" "), operators, "{text}");
    let (found, largest) =
        (floats(&outputs[0]), wanted.iter().fold(0.0, |most, it| it.abs().max(most)));
    assert!(largest > 0.0 && found.len() == wanted.len());
    for (found, wanted) in found.iter().zip(&wanted) {
        assert!((found - wanted).abs() <= tolerance * largest, "{found} for {wanted} in {text}");
    }
}

/// Sums of some hundred terms in another order, or by Winograd's method, differ by less than this.
#[track_caller]
fn check(shape: &[usize], text: &str, operators: &str) {
    check_within(2e-5, shape, text, operators);
}

const IMAGE: &[usize] = &[2, 8, 6, 5];
const TOKENS: &[usize] = &[2, 7, 16];

#[test]
fn constants_dead_nodes_and_duplicates_cost_nothing() {
    check(
        TOKENS,
        "a = Exp ~16; dead = Sin x; b = Mul x a; c = Mul x a; d = Mul c 1; y = Add b d",
        "Binary Binary",
    );
    check(
        TOKENS,
        "s = Shape x; n = Gather s #0; t = Concat n #-1 axis=0; r = Reshape x t; y = Relu r",
        "Activate",
    );
}

#[test]
fn a_convolution_takes_in_what_is_around_it() {
    let norm = "v = Exp ~8; n = BatchNormalization c ~8 ~8 ~8 v";
    check(
        IMAGE,
        &format!(
            "p = Pad x #0,0,1,2,0,0,1,0; c = Conv p ~8,8,3,3; {norm}; r = Add x n; y = Relu r"
        ),
        "Convolution",
    );
    check(
        IMAGE,
        "c = ConvTranspose x ~8,4,2,2 strides=2,2; b = Add c ~4,1,1; y = Tanh b",
        "Deconvolution",
    );
}

#[test]
fn what_would_change_the_result_is_not_folded() {
    check(IMAGE, "p = Pad x #0,0,1,1,0,0,1,1 0.5; y = Conv p ~4,8,3,3", "Pad Convolution");
    check(IMAGE, "c = Conv x ~8,8,1,1; r = Relu c; y = Mul r ~8,1,1", "Convolution Binary");
    check(IMAGE, "c = Conv x ~8,8,1,1; y = Mul c ~5", "Convolution Binary");
    check(IMAGE, "c = Conv x ~8,8,1,1; r = Relu c; y = Sub r c", "Convolution Activate Binary");
    check(TOKENS, "m = MatMul x ~16,16; r = Add m x; y = Mul r 3", "FullyConnected Binary");
    check(
        TOKENS,
        "s = Sigmoid x; m = Mul x s; c = Clip m -9 9; y = Mul c 1.5",
        "Activate Activate Binary",
    );
}

#[test]
fn a_product_takes_in_its_scale_bias_residual_and_activation() {
    check(
        TOKENS,
        "m = MatMul x ~16,16; s = Div m 4; b = Add ~16 s; r = Add b x; y = Sigmoid r",
        "FullyConnected",
    );
    check(&[3, 16], "y = Gemm x ~9,16 ~9 transB=1", "FullyConnected");
}

#[test]
fn layers_may_share_their_weights() {
    let text = "w = Identity ~16,16; a = MatMul x w; b = MatMul a w; c = Add b x; f = Flatten c axis=2; y = MatMul f w";
    check(TOKENS, text, "FullyConnected FullyConnected FullyConnected");
}

#[test]
fn activations_are_found_however_they_are_written() {
    check(
        TOKENS,
        "a = Div x 1.4142135; e = Erf a; b = Add e 1; m = Mul x b; y = Mul m 0.5",
        "Activate",
    );
    check(
        TOKENS,
        "h = Mul 0.5 x; p = Pow x 3; a = Mul p 0.044715; b = Add x a; c = Mul b 0.7978846; t = Tanh c; d = Add t 1; y = Mul h d",
        "Activate",
    );
    check(TOKENS, "a = Mul x 1.702; s = Sigmoid a; y = Mul x s", "Activate");
    check(TOKENS, "a = Add x 3; c = Clip a 0 6; m = Mul x c; y = Div m 6", "Activate");
    check(TOKENS, "a = Add x 3; c = Clip a 0 7; m = Mul x c; y = Div m 6", "Binary Binary Binary");
}

#[test]
fn norms_are_found() {
    let spread = "p = Pow d 2; v = ReduceMean p #-1; e = Add v 1e-5; s = Sqrt e";
    check(
        TOKENS,
        &format!(
            "m = ReduceMean x #-1; d = Sub x m; {spread}; n = Div d s; g = Mul n ~16; y = Add g ~16"
        ),
        "LayerNorm",
    );
    check(
        TOKENS,
        &format!("d = Identity x; {spread}; r = Div 1 s; n = Mul d r; y = Mul ~16 n"),
        "RmsNorm",
    );
    check(
        IMAGE,
        "g = Reshape x #0,2,-1; n = InstanceNormalization g ~2 ~2; s = Shape x; r = Reshape n s; m = Mul r ~8,1,1; b = Add m ~8,1,1; y = Relu b",
        "GroupNorm",
    );
}

#[test]
fn attention_is_found() {
    let start = "k = Transpose x perm=0,1,3,2; q = Mul x 0.7; s = MatMul q k";
    let end = "p = Softmax m axis=-1; n = IsNaN p; g = Where n 0 p; y = MatMul g x";
    check(IMAGE, &format!("{start}; d = Div s 3; m = Add d ~2,1,1,6; {end}"), "ScaledAttention");
    check(
        IMAGE,
        &format!("{start}; h = Less ~6,6 0; m = Where h -3.4e38 s; {end}"),
        "ScaledAttention",
    );
    // Where all keys are hidden by a finite amount, they count alike.
    check(
        IMAGE,
        &format!("{start}; h = Less ~6,1 0; m = Where h -3.4028235e38 s; {end}"),
        "ScaledAttention",
    );
    check(
        TOKENS,
        "k = Transpose x perm=0,2,1; s = MatMul x k; p = Softmax s axis=1; y = MatMul p x",
        "MatMul Softmax MatMul",
    );
}

#[test]
fn quantised_operators_work_on_codes() {
    let text = "q = QuantizeLinear x 0.008 $128; d = DequantizeLinear q 0.008 $128; w = DequantizeLinear %8,8,3,3 0.002; \
        c = Conv d w ~8 pads=1,1,1,1; r = Relu c; p = QuantizeLinear r 0.02 $3; e = DequantizeLinear p 0.02 $3; a = Add e d; \
        f = Flatten a; o = QuantizeLinear f 0.03 $40; y = DequantizeLinear o 0.03 $40";
    // A sum that lies between two codes may round either way.
    check_within(0.015, IMAGE, text, "Quantize Convolution Binary Permute Dequantize");
    let dynamic = "q s z = DynamicQuantizeLinear x; i = MatMulInteger q %16,9 z; f = Cast i to=1; t = Mul s 0.01; m = Mul f t; y = Add m ~9";
    check(TOKENS, dynamic, "DynamicFullyConnected");
}

/// Checks the results of `text`, and the shape that each operator writes.
#[track_caller]
fn check_shapes(text: &str, expected: &[(&str, &[usize])]) {
    check(TOKENS, text, &Vec::from_iter(expected.iter().map(|it| it.0)).join(" "));
    let (session, x) = (session(&graph(TOKENS.len(), text), true).unwrap(), random(TOKENS, 1));
    let timings = session.profile(&[("x", x.view())]).unwrap().1;
    let shapes = Vec::from_iter(timings.iter().map(|it| &it.shape[..]));
    assert_eq!(shapes, Vec::from_iter(expected.iter().map(|it| it.1)), "{text}");
}

#[test]
fn rows_that_a_slice_drops_are_not_computed() {
    let heads = |name| format!("{name}1 = Reshape {name}0 #2,7,2,8; {name} = Transpose {name}1");
    let [q, k, v] = ["q", "k", "v"].map(heads);
    let text = format!(
        "q0 = MatMul x ~16,16; k0 = Sin x; v0 = Identity k0; {q} perm=0,2,1,3; {k} perm=0,2,3,1; {v} perm=0,2,1,3; \
        s = MatMul q k; m = Add s ~7,7; p = Softmax m axis=-1; a = MatMul p v; t = Transpose a perm=0,2,1,3; \
        o = Reshape t #2,7,16; h = Add o x; n = LayerNormalization h ~16 ~16; g = Mul n ~2,1,16; r = Sub h g; \
        y = Slice r #1 #7 #1 #4"
    );
    let kept: &[usize] = &[2, 2, 16];
    check_shapes(
        &text,
        &[
            ("FullyConnected", kept),
            ("Unary", TOKENS),
            ("ScaledAttention", &[2, 2, 2, 8]),
            ("Binary", kept),
            ("LayerNorm", kept),
            ("Binary", kept),
            ("Binary", kept),
        ],
    );
}

#[test]
fn a_slice_stops_where_rows_mix_or_others_need_them() {
    let (rows, columns) = ("s = Slice a #0 #1 #1; y = Sin s", "s = Slice a #0 #4 #2; y = Sin s");
    let whole = |name| [(name, TOKENS), ("Unary", &[2, 1, 16])];
    check_shapes(&format!("a = LayerNormalization x ~7,16 axis=1; {rows}"), &whole("LayerNorm"));
    check_shapes(&format!("a = Softmax x axis=1; {rows}"), &whole("Softmax"));
    check_shapes(
        &format!("a = MatMul x ~16,16; {columns}"),
        &[("FullyConnected", TOKENS), ("Unary", &[2, 7, 4])],
    );
    check_shapes(
        "e = Exp x; a = Reshape e #7,2,16; s = Slice a #0 #1 #1; y = Sin s",
        &[("Unary", TOKENS), ("Unary", &[7, 1, 16])],
    );
    check_shapes(
        "a = Exp x; s = Slice a #0 #1 #1; y = Mul a s",
        &[("Unary", TOKENS), ("Binary", TOKENS)],
    );
}

#[test]
fn a_slice_keeps_the_places_of_causal_queries_and_the_range_of_dynamic_codes() {
    let last = |axis| format!("s = Slice a #-1 #99 #{axis}; y = Sin s");
    check_shapes(
        &format!("h = Reshape x #2,1,7,16; a = Attention h h h is_causal=1; {}", last(2)),
        &[("ScaledAttention", &[2, 1, 7, 16]), ("Unary", &[2, 1, 1, 16])],
    );
    let dynamic = "q k z = DynamicQuantizeLinear x; i = MatMulInteger q %16,16 z; \
        f = Cast i to=1; t = Mul k 0.01; a = Mul f t";
    check(TOKENS, &format!("{dynamic}; {}", last(1)), "DynamicFullyConnected Unary");
    let fixed = "q = QuantizeLinear x 0.008 $128; d = DequantizeLinear q 0.008 $128; \
        w = DequantizeLinear %16,16 0.002; m = MatMul d w; p = QuantizeLinear m 0.02 $90; \
        a = DequantizeLinear p 0.02 $90";
    check(TOKENS, &format!("{fixed}; {}", last(1)), "Quantize FullyConnected Dequantize Unary");
}

#[test]
fn concatenation_and_split_are_views() {
    let branches = "a = Conv x ~4,8,1,1; b = Conv x ~6,8,3,3 pads=1,1,1,1";
    check(
        IMAGE,
        &format!("{branches}; c = Concat a b axis=1; l r = Split c axis=1; y = Mul l r"),
        "Convolution Convolution Binary",
    );
    check(
        TOKENS,
        "a = Exp x; b = Sin a; c = Concat a b x axis=2; y = Relu c",
        "Unary Unary Permute Permute Activate",
    );
}

#[test]
fn work_in_place_spares_values_that_are_needed_later() {
    check(
        TOKENS,
        "a = Sin x; t = Transpose a perm=0,2,1; b = Tanh a; c = Sub b x; u = Transpose c perm=0,2,1; y = Mul t u",
        "Unary Activate Binary Binary",
    );
}
