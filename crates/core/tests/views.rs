//! Views against a plain model, which lists the address and the scale of every element.
//!
//! Each element holds its own address, so a view that strays reads a value that the model lacks.

use std::num::NonZero;
use std::ops::Range;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use windrow_core::{
    Axis, DataType, Error, Partition, Quantization, Scheduler, Shape, TensorInfo, TensorView,
    TensorViewMut, Window, Workspace,
};

const SCALES: [f32; 4] = [1.0, 2.0, 3.0, 4.0];

#[derive(Clone, Debug)]
enum Change {
    Slice(usize, Range<usize>, isize),
    Select(usize, usize),
    MoveAxis(usize, usize),
    Reverse,
    Reshape(Vec<usize>),
    /// A reshape that joins an axis and the next.
    Merge(usize),
    /// A reshape that cuts an axis in two, of which the inner has this size.
    Cut(usize, usize),
    /// Adds an outer axis of this size, and gives it to all axes of size one.
    Broadcast(usize),
}

impl Change {
    /// The shape that a reshape or a broadcast asks for.
    fn target(&self, shape: &[usize]) -> Vec<usize> {
        let mut shape = shape.to_vec();
        match *self {
            Self::Reshape(ref target) => shape.clone_from(target),
            Self::Merge(axis) if axis < shape.len().saturating_sub(1) => {
                let inner = shape.remove(axis + 1);
                shape[axis] = shape[axis].saturating_mul(inner);
            }
            Self::Cut(axis, inner @ 1..) if axis < shape.len() => {
                shape[axis] /= inner;
                shape.insert(axis + 1, inner);
            }
            Self::Broadcast(size) => {
                shape.insert(0, 1);
                shape.iter_mut().filter(|it| **it == 1).for_each(|it| *it = size);
            }
            _ => {}
        }
        shape
    }
}

/// Makes a change to either kind of view. Broadcasts are the caller's to make.
macro_rules! changed {
    ($view:expr, $change:expr) => {{
        let shape = *$view.shape();
        match *$change {
            Change::Slice(axis, ref range, step) => $view.slice(axis, range.clone(), step),
            Change::Select(axis, index) => $view.select(axis, index),
            Change::MoveAxis(axis, place) => $view.move_axis(axis, place),
            Change::Reverse => $view.permute(&shape.map(|axis, _| shape.len() - 1 - axis)),
            _ => $view.reshape(&$change.target(&shape)),
        }
    }};
}

fn change<'a>(view: TensorView<'a>, change: &Change) -> Result<TensorView<'a>, Error> {
    match change {
        Change::Broadcast(_) => view.broadcast(&change.target(view.shape())),
        _ => changed!(view, change),
    }
}

fn indices(shape: &[usize]) -> Vec<Vec<usize>> {
    shape.iter().fold(vec![vec![]], |outer, &size| {
        outer.iter().flat_map(|it| (0..size).map(move |at| [&it[..], &[at]].concat())).collect()
    })
}

#[derive(Clone, Debug, PartialEq)]
struct Model {
    shape: Vec<usize>,
    /// The address and the scale, in row-major order.
    elements: Vec<(i32, f32)>,
}

impl Model {
    fn new(info: &TensorInfo<'_>) -> Self {
        let offset = |index: &Vec<usize>| -> isize {
            index.iter().zip(info.strides().iter()).map(|(&at, stride)| at as isize * stride).sum()
        };
        let all = indices(info.shape());
        let lowest = all.iter().map(offset).min().unwrap_or(0);
        let element = |index: &Vec<usize>| ((offset(index) - lowest) as i32, scale(info, index));
        Self { shape: info.shape().to_vec(), elements: all.iter().map(element).collect() }
    }

    /// What `view` shows through its lanes.
    fn read(view: &TensorView<'_>) -> Self {
        let element = |index: &Vec<usize>| {
            let (&last, outer) = index.split_last().unwrap_or((&0, &[]));
            (view.lane(outer).unwrap().get(last), scale(view, index))
        };
        let elements = indices(view.shape()).iter().map(element).collect();
        Self { shape: view.shape().to_vec(), elements }
    }

    fn addresses(&self) -> Vec<i32> {
        self.elements.iter().map(|element| element.0).collect()
    }

    /// A tensor of `shape`, where `source` turns each index into one of `self`.
    fn gather(&self, shape: Vec<usize>, source: impl Fn(&mut Vec<usize>)) -> Self {
        let element = |mut index| {
            source(&mut index);
            self.elements[index.iter().zip(&self.shape).fold(0, |at, (i, size)| at * size + i)]
        };
        Self { elements: indices(&shape).into_iter().map(element).collect(), shape }
    }

    /// `None` if the change makes no sense.
    fn changed(&self, change: &Change) -> Option<Self> {
        let (mut shape, rank) = (change.target(&self.shape), self.shape.len());
        let moved = |list: &mut Vec<usize>, from, to| {
            let item = list.remove(from);
            list.insert(to, item);
        };
        Some(match *change {
            Change::Slice(axis, ref range, step) => {
                (step != 0 && range.start <= range.end && range.end <= *shape.get(axis)?)
                    .then_some(())?;
                let mut kept: Vec<_> = range.clone().collect();
                if step < 0 {
                    kept.reverse();
                }
                let kept: Vec<_> = kept.into_iter().step_by(step.unsigned_abs()).collect();
                shape[axis] = kept.len();
                self.gather(shape, |index| index[axis] = kept[index[axis]])
            }
            Change::Select(axis, at) => {
                (axis < rank && at < shape.remove(axis)).then_some(())?;
                self.gather(shape, |index| index.insert(axis, at))
            }
            Change::MoveAxis(axis, place) => {
                (axis < rank && place < rank).then(|| moved(&mut shape, axis, place))?;
                self.gather(shape, |index| moved(index, place, axis))
            }
            Change::Reverse => self.gather(shape.into_iter().rev().collect(), |it| it.reverse()),
            Change::Broadcast(_) => self.gather(shape, |index| {
                index.remove(0);
                index.iter_mut().zip(&self.shape).for_each(|(at, size)| *at %= size);
            }),
            _ => (shape.iter().product::<usize>() == self.elements.len())
                .then(|| Self { shape, elements: self.elements.clone() })?,
        })
    }
}

fn scale(info: &TensorInfo<'_>, index: &[usize]) -> f32 {
    let meaning = info.quantization();
    meaning.of_channel(meaning.channel_axis().map_or(0, |axis| index[axis])).0
}

/// Whether a view may refuse a change that makes sense.
fn is_excused(info: &TensorInfo<'_>, change: &Change) -> bool {
    let channels = info.quantization().channel_axis();
    let beyond = channels.is_some() || change.target(info.shape()).len() > windrow_core::MAX_RANK;
    match *change {
        Change::Slice(axis, _, step) => channels == Some(axis) && step != 1,
        Change::Cut(..) | Change::Broadcast(_) => beyond,
        Change::Reshape(_) | Change::Merge(_) => beyond || !info.is_contiguous(),
        _ => false,
    }
}

fn changes(number: impl Strategy<Value = usize> + Clone) -> impl Strategy<Value = Vec<Change>> {
    let (axis, n) = (|| 0..4usize, || number.clone());
    let step = prop_oneof![8 => -3..4isize, 1 => select(&[isize::MIN, isize::MAX])];
    let change = prop_oneof![
        4 => (axis(), prop_oneof![Just(0), n()], n(), step)
            .prop_map(|(axis, start, end, step)| Change::Slice(axis, start..end, step)),
        1 => (axis(), n()).prop_map(|(axis, index)| Change::Select(axis, index)),
        1 => (axis(), axis()).prop_map(|(axis, place)| Change::MoveAxis(axis, place)),
        1 => Just(Change::Reverse),
        1 => vec(n(), 0..4).prop_map(Change::Reshape),
        2 => axis().prop_map(Change::Merge),
        2 => (axis(), n()).prop_map(|(axis, inner)| Change::Cut(axis, inner)),
        1 => n().prop_map(Change::Broadcast),
    ];
    vec(change, 0..8)
}

fn described(axes: &[(usize, isize)]) -> TensorInfo<'static> {
    let (shape, strides): (Vec<_>, Vec<_>) = axes.iter().copied().unzip();
    let shape = Shape::try_from(&shape[..]).unwrap();
    TensorInfo::new(DataType::I32, shape).with_strides(&strides).unwrap()
}

/// Small tensors: dense, or with strides that may leave gaps, go backwards, repeat and overlap.
fn infos() -> impl Strategy<Value = TensorInfo<'static>> {
    let size = prop_oneof![1 => Just(0), 15 => 1..5usize];
    let stride = prop_oneof![-2..3isize, -40..40isize];
    (vec((size, stride), 0..5), any::<bool>(), 0..10usize).prop_map(|(axes, dense, axis)| {
        let info = described(&axes);
        let info = if dense { info.with_shape(*info.shape()) } else { info };
        axes.get(axis).map_or(info, |&(size, _)| {
            let scales = &SCALES[..size];
            info.with_quantization(Quantization::PerChannel { axis, scales, zero_points: &[] })
        })
    })
}

fn addresses(info: &TensorInfo<'_>) -> Vec<i32> {
    (0..).take(info.size() / 4).collect()
}

fn extremes() -> impl Strategy<Value = usize> + Clone {
    let huge = select(&[1 << 31, 1 << 32, (1 << 61) - 1, 1 << 61, 1 << 63, usize::MAX]);
    prop_oneof![3 => 0..4usize, 1 => huge]
}

/// Whether `addresses` are rows of so many consecutive `columns`, evenly spaced and in order.
fn are_even_rows(addresses: &[i32], columns: usize) -> bool {
    let stride = addresses.get(columns).map_or(columns as i32, |second| second - addresses[0]);
    let place = |at: usize| addresses[0] + (at / columns) as i32 * stride + (at % columns) as i32;
    stride >= columns as i32 && addresses.iter().enumerate().all(|(at, &it)| it == place(at))
}

/// Reads the far corners of a view in every way that there is.
fn probe(view: &TensorView<'_>) -> Vec<i32> {
    let mut seen = Vec::from(view.as_slice::<i32>().unwrap_or_default());
    let matrices = (0..=view.rank() + 1).filter_map(|row_axes| view.merged::<i32>(row_axes));
    for matrix in matrices.filter(|matrix| matrix.rows() > 0) {
        seen.extend(matrix.row(matrix.rows() - 1));
    }
    let outer = &view.shape()[..view.rank().saturating_sub(1)];
    for corner in indices(&vec![2; outer.len()]) {
        let far = corner.iter().zip(outer).map(|(far, size)| far * size.saturating_sub(1));
        if let Ok(lane) = view.lane::<i32>(&far.collect::<Vec<_>>()) {
            seen.extend(lane.iter().next().into_iter().chain(lane.iter().next_back()));
        }
    }
    seen
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: if cfg!(miri) { 12 } else { 2000 },
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn views_show_what_the_model_does(info in infos(), changes in changes(0..5usize)) {
        let data = addresses(&info);
        let (mut view, mut model) = (TensorView::new(&data, info).unwrap(), Model::new(&info));
        prop_assert_eq!(model.addresses().into_iter().max(), data.last().copied());
        prop_assert!(data.is_empty() || TensorView::new(&data[1..], info).is_err());
        for next in &changes {
            match (change(view, next), model.changed(next)) {
                (Ok(changed), Some(expected)) => (view, model) = (changed, expected),
                (Ok(_), None) => prop_assert!(false, "{next:?} was accepted"),
                (Err(error), Some(_)) => prop_assert!(is_excused(&view, next), "{error}"),
                (Err(_), None) => {}
            }
            prop_assert_eq!(&Model::read(&view), &model);
            prop_assert_eq!(view.check("the view"), Ok(()));
            let expected = model.addresses();
            let consecutive = expected.windows(2).all(|pair| pair[1] == pair[0] + 1);
            prop_assert_eq!(view.as_slice::<i32>(), consecutive.then_some(&expected[..]));
            for row_axes in 0..=view.rank() {
                let columns = view.shape()[row_axes..].iter().product();
                let matrix = view.merged::<i32>(row_axes);
                prop_assert_eq!(matrix.is_some(), are_even_rows(&expected, columns));
                if let Some(matrix) = matrix {
                    prop_assert_eq!(matrix.columns(), columns);
                    prop_assert!((0..matrix.rows()).flat_map(|row| matrix.row(row)).eq(&expected));
                }
            }
            if let Some(matrix) = view.as_matrix::<i32>() {
                prop_assert_eq!(&view.shape()[..], [matrix.rows(), matrix.columns()]);
                prop_assert!((0..matrix.rows()).flat_map(|row| matrix.row(row)).eq(&expected));
            }
        }
    }

    #[test]
    fn the_halves_of_a_written_view_reach_each_element_once(
        info in infos(), changes in changes(0..5usize), axis in 0..3usize, index in 0..3usize,
    ) {
        let mut counts = vec![0i32; info.size() / 4];
        let Ok(mut view) = TensorViewMut::new(&mut counts, info) else { return Ok(()) };
        let mut model = Model::new(&info);
        for next in changes.iter().filter(|it| !matches!(it, Change::Broadcast(_))) {
            let mut trial = view.reborrow();
            trial = match changed!(trial, next) { Ok(it) => it, Err(_) => continue };
            prop_assert_eq!(trial.check_writable("the view"), Ok(()));
            (view, model) = (changed!(view, next).unwrap(), model.changed(next).unwrap());
        }
        let fits = model.shape.get(axis).is_some_and(|&size| index <= size);
        let halves = view.split_at(axis, index);
        prop_assert_eq!(halves.is_ok(), fits);
        let Ok(halves) = halves else { return Ok(()) };
        for mut half in <[_; 2]>::from(halves) {
            for outer in indices(&half.shape()[..half.rank() - 1]) {
                let mut lane = half.lane_mut::<i32>(&outer).unwrap();
                (0..lane.len()).for_each(|at| lane.set(at, lane.get(at) + 1));
            }
        }
        let reached = model.addresses();
        prop_assert!((0..).zip(counts).all(|(at, count)| count == reached.contains(&at).into()));
    }

    #[test]
    fn huge_sizes_and_strides_neither_panic_nor_stray(
        axes in vec((extremes(), extremes(), any::<bool>()), 0..5), changes in changes(extremes()),
    ) {
        let signed = |stride: usize, back| (stride as isize).wrapping_mul(if back { -1 } else { 1 });
        let axes: Vec<_> = axes.iter().map(|&(size, it, back)| (size, signed(it, back))).collect();
        let (info, mut data) = (described(&axes), [[-1; 40], [7; 40], [-1; 40]]);
        for next in &changes {
            let target = next.target(info.shape());
            _ = (info.reshape(&target), info.broadcast(&target), info.ordered_like(&info).size());
        }
        if let Ok(written) = TensorViewMut::new(&mut data[1], info) {
            prop_assert!(written.elements() <= 40);
        }
        let Ok(mut view) = TensorView::new(&data[1], info) else { return Ok(()) };
        for next in &changes {
            view = change(view, next).unwrap_or(view);
            prop_assert_eq!(view.check("the view"), Ok(()));
            prop_assert!(probe(&view).iter().all(|&value| value == 7));
        }
    }

    #[test]
    fn a_walk_gives_each_cell_its_own_elements(
        info in infos(), axes in vec((0..2usize, 0..5usize, 1..4usize), 2),
    ) {
        let axis = |(start, end, step)| Axis::new(start..end, NonZero::new(step).unwrap());
        let window = Window::new([axis(axes[0]), axis(axes[1])]);
        let (data, model) = (addresses(&info), Model::new(&info));
        let part = |window: &Window| {
            let narrow = |model: Model, at| model.changed(&Change::Slice(at, window.range(at), 1));
            (0..2).try_fold(model.clone(), narrow)
        };
        let walk = TensorView::new(&data, info).unwrap().walk(&window);
        prop_assert_eq!(walk.is_ok(), part(&window).is_some());
        if let Ok(walk) = walk {
            let found: Vec<_> = walk.map(|(cell, view)| (cell, Model::read(&view))).collect();
            let cells = window.cells().map(|cell| (cell, part(&cell).unwrap()));
            prop_assert_eq!(found, cells.collect::<Vec<_>>());
        }
    }
}

#[test]
fn a_scheduler_may_claim_any_number_of_threads() {
    struct Boastful;
    impl Scheduler for Boastful {
        fn threads(&self) -> usize {
            usize::MAX
        }

        fn broadcast(&self, _: usize, job: &(dyn Fn() + Sync)) {
            job();
        }
    }
    let (endless, stop) = (Window::over(&[usize::MAX; 2], &[1, 1]).unwrap(), Error::OutOfMemory(1));
    let result =
        Partition::new(endless).run(&Boastful, Workspace::new(&mut []), [], &|_| Err(stop));
    assert_eq!(result, Err(stop));
}
