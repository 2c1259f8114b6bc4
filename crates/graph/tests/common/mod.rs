//! Builds small graphs from lines of text.

#![allow(dead_code, reason = "each test uses a part")]

use std::sync::Barrier;

use windrow_core::{DataType, TensorInfo, TensorView};
use windrow_graph::{Error, Graph, Node, Options, Session, Size};
use windrow_runtime::{Context, Tensor};

/// Its worker has started, so what a new thread allocates is not counted against a run.
pub(crate) fn context() -> Context {
    let (context, both) = (Context::with_threads(2).unwrap(), Barrier::new(2));
    context.scheduler().broadcast(2, &|| _ = both.wait());
    context
}

pub(crate) fn random(shape: &[usize], seed: u64) -> Tensor {
    let mut random = fastrand::Rng::with_seed(seed);
    let values =
        Vec::from_iter((0..shape.iter().product()).map(|_: usize| random.f32() * 2.0 - 1.0));
    Tensor::import(
        values,
        TensorInfo::new(DataType::F32, windrow_core::Shape::try_from(shape).unwrap()),
    )
    .unwrap()
}

pub(crate) fn floats(tensor: &Tensor) -> Vec<f32> {
    tensor.view().as_slice().unwrap().to_vec()
}

fn numbers<T: std::str::FromStr<Err: std::fmt::Debug>>(list: &str) -> Vec<T> {
    list.split(',').filter(|it| !it.is_empty()).map(|it| it.parse().unwrap()).collect()
}

/// Steps such as `y = Conv x ~8,3,1,1 strides=2,2` between semicolons, from `x` to `y`.
///
/// An operand is a name, a float, integers after `#`, a `u8` after `$`, random floats of a shape
/// after `~`, or random `i8` after `%`.
pub(crate) fn graph(rank: usize, text: &str) -> Graph {
    let mut graph = Graph::new(21);
    graph.add_input("x", DataType::F32, &vec![Size::Named(String::new()); rank]);
    for (line, step) in text.split(';').enumerate() {
        let (outputs, call) = step.split_once(" = ").unwrap();
        let (attributes, words): (Vec<&str>, Vec<&str>) =
            call.split_whitespace().partition(|it| it.contains('='));
        let inputs = words[1..].iter().enumerate().map(|(at, word)| {
            let (name, seed) = (format!("{line}.{at}"), (8 * line + at) as u64);
            match word.split_at(1) {
                ("~", shape) => graph.add_constant(&name, random(&numbers(shape), seed).view()),
                ("%", shape) => {
                    let values = random(&numbers(shape), seed);
                    let codes = Vec::from_iter(floats(&values).iter().map(|it| (it * 127.0) as i8));
                    graph.add_constant(
                        &name,
                        TensorView::dense(&codes, *values.info().shape()).unwrap(),
                    )
                }
                ("#", list) => graph.add_constant(
                    &name,
                    TensorView::dense(&numbers::<i64>(list), [numbers::<i64>(list).len()]).unwrap(),
                ),
                ("$", code) => {
                    graph.add_constant(&name, TensorView::dense(&numbers::<u8>(code), []).unwrap())
                }
                _ if let Ok(value) = word.parse::<f32>() => {
                    graph.add_constant(&name, TensorView::dense(&[value], []).unwrap())
                }
                _ => return word.to_string(),
            }
            .unwrap();
            name
        });
        let inputs = Vec::from_iter(inputs);
        let node = Node::new(
            words[0],
            &Vec::from_iter(inputs.iter().map(String::as_str)),
            &Vec::from_iter(outputs.split_whitespace()),
        );
        graph.add(
            attributes
                .iter()
                .map(|it| it.split_once('=').unwrap())
                .fold(node, |node, (name, list)| node.with(name, numbers::<i64>(list))),
        );
    }
    graph.add_output("y");
    graph
}

/// A session whose reused memory holds NaN.
pub(crate) fn session(graph: &Graph, optimize: bool) -> Result<Session, Error> {
    let mut options = Options::default();
    (options.optimize, options.memory.poison) = (optimize, true);
    Session::new(graph, &context(), options)
}

pub(crate) fn run(session: &Session, x: &Tensor) -> Vec<f32> {
    floats(&session.run(&[("x", x.view())]).unwrap()[0])
}
