//! Brings planes into the form that a vector loop needs, a block at a time, on the stack.

use core::marker::PhantomData;
use core::ptr::NonNull;

use super::steps::Rows;
use super::{Encoding, Plane, PlaneMut, Stores, blocks};
use crate::simd::Simd;

/// The elements in a block. A few blocks must fit the first-level cache.
const CAPACITY: usize = 1024;

#[repr(align(64))]
struct Stage([u32; CAPACITY]);

impl Stage {
    /// Most calls need few stages or none, so each is made at its first use.
    fn plane(slot: &mut Option<Self>, encoding: Encoding, shape: [usize; 2]) -> PlaneMut<'_> {
        assert!(shape[0] * shape[1] * encoding.scalar.size() <= size_of::<Self>());
        let words = NonNull::from(&mut slot.get_or_insert_with(|| Self([0; CAPACITY])).0);
        // SAFETY: the elements lie in the stage, which is borrowed exclusively.
        unsafe { PlaneMut::from_raw(words.cast(), encoding, shape, [shape[1] as isize, 1]) }
    }
}

type Copier<'a> = &'a dyn Fn(Plane<'_>, PlaneMut<'_>, Stores);
type Body<'a, const N: usize> = &'a dyn Fn([Plane<'_>; N], PlaneMut<'_>, Stores);

/// A dense copy of an input, in any encoding that is `needed`.
fn staged<'a>(
    input: Plane<'_>,
    needed: Option<Encoding>,
    stage: &'a mut Option<Stage>,
    copy: Copier<'_>,
) -> Plane<'a> {
    let (staged, target) =
        Stage::plane(stage, needed.unwrap_or(input.encoding), input.shape).in_place();
    copy(input, target, Stores::Cached);
    staged
}

/// How many short rows can be worked on as one, if there are enough of them to gain by that.
fn rows_to_join(inputs: &[Plane<'_>], output: &Plane<'_>) -> Option<usize> {
    let [rows, columns] = output.shape;
    // A power of two leaves whole vectors if any number does.
    let times = 1 << CAPACITY.checked_div(columns)?.checked_ilog2()?;
    let joins = |it: &Plane<'_>| it.is_dense() || it.repeats_a_row() || it.strides == [0, 0];
    (rows >= 8 * times && output.is_dense() && inputs.iter().all(joins)).then_some(times)
}

/// What a loop takes: [`Rows`] of at least `width` elements, and perhaps certain encodings.
#[derive(Clone, Copy)]
pub(super) struct Needs<const N: usize> {
    pub(super) width: usize,
    pub(super) inputs: [Option<Encoding>; N],
    pub(super) output: Option<Encoding>,
}

impl<const N: usize> Needs<N> {
    #[inline(always)]
    fn accepts(self, plane: &Plane<'_>, encoding: Option<Encoding>) -> bool {
        let sliced = matches!(plane.strides[1], 0 | 1) && plane.shape[1] >= self.width;
        sliced && encoding.is_none_or(|encoding| encoding == plane.encoding)
    }

    /// Has `body` compute `output` from `inputs`, which have its shape. Whatever does not meet the
    /// needs is taken to or from a stage by `copy`.
    #[inline(always)]
    pub(super) fn meet<S: Simd>(
        self,
        simd: S,
        inputs: [Plane<'_>; N],
        output: PlaneMut<'_>,
        stores: Stores,
        copy: Copier<'_>,
        body: impl Fn(Rows<'_, S, N>),
    ) {
        let body: Body<'_, N> = &|inputs, output, stores| {
            simd.enter(
                #[inline(always)]
                || body(Rows { simd, inputs, output, stores }),
            );
        };
        let shares_a_row = N > 1 && inputs.iter().any(Plane::repeats_a_row);
        if shares_a_row && let Some(times) = rows_to_join(&inputs, &output.0) {
            self.in_long_rows(times, inputs, output, stores, copy, body);
        } else {
            self.as_they_lie(inputs, output, stores, copy, body);
        }
    }

    #[inline(always)]
    fn as_they_lie(
        self,
        inputs: [Plane<'_>; N],
        output: PlaneMut<'_>,
        stores: Stores,
        copy: Copier<'_>,
        body: Body<'_, N>,
    ) {
        let accepted = |index: usize| self.accepts(&inputs[index], self.inputs[index]);
        if self.accepts(&output.0, self.output) && (0..N).all(accepted) {
            body(inputs, output, stores);
        } else {
            self.in_blocks(inputs, output, stores, copy, body);
        }
    }

    /// Makes one row of so many. A row that repeats is staged that many `times`, and only once.
    #[inline(never)]
    fn in_long_rows(
        self,
        times: usize,
        inputs: [Plane<'_>; N],
        mut output: PlaneMut<'_>,
        stores: Stores,
        copy: Copier<'_>,
        body: Body<'_, N>,
    ) {
        let ([rows, columns], mut stages) = (output.0.shape, [const { None }; N]);
        let joined = rows - rows % times;
        let lengthen = |plane: &mut Plane<'_>| {
            plane.shape = [joined / times, times * columns];
            plane.strides[0] *= times as isize;
        };
        let (mut sources, mut target) = (inputs, output.part(&[0..joined, 0..columns]));
        for ((source, stage), needed) in sources.iter_mut().zip(&mut stages).zip(self.inputs) {
            if source.repeats_a_row() {
                let first = source.part(&[0..times, 0..columns]);
                *source = Plane { strides: [0, 1], ..staged(first, needed, stage, copy) };
            }
            lengthen(source);
        }
        lengthen(&mut target.0);
        self.as_they_lie(sources, target, stores, copy, body);
        if joined < rows {
            let rest = [joined..rows, 0..columns];
            self.as_they_lie(
                inputs.map(|it| it.part(&rest)),
                output.part(&rest),
                stores,
                copy,
                body,
            );
        }
    }

    #[inline(never)]
    fn in_blocks(
        self,
        inputs: [Plane<'_>; N],
        mut output: PlaneMut<'_>,
        stores: Stores,
        copy: Copier<'_>,
        body: Body<'_, N>,
    ) {
        let [rows, columns] = output.0.shape;
        let height = if inputs.iter().any(Plane::is_crosswise) { rows.clamp(1, 16) } else { 1 };
        let width = columns.clamp(1, CAPACITY / height);
        let (mut stages, mut last_stage) = ([const { None }; N], None);
        for block in blocks([rows, columns], [CAPACITY / width, width]) {
            let mut target = output.part(&block);
            let shape = target.0.shape;
            // Short rows are joined into one, which on a stage can be padded.
            let (joined, len) = (shape[1] < self.width, shape[0] * shape[1]);
            let row = [1, len.max(self.width)];
            let join = |plane: Plane<'_>| -> ([usize; 2], [isize; 2]) {
                if joined { (row, [row[1] as isize, 1]) } else { (plane.shape, plane.strides) }
            };
            let suits = |plane: &Plane<'_>, encoding| match joined {
                true => {
                    plane.is_dense() && self.accepts(&Plane { shape: [1, len], ..*plane }, encoding)
                }
                false => self.accepts(plane, encoding),
            };

            let mut sources = inputs.map(|input| input.part(&block));
            for ((source, stage), needed) in sources.iter_mut().zip(&mut stages).zip(self.inputs) {
                if !suits(source, needed) {
                    *source = staged(*source, needed, stage, copy);
                }
                (source.shape, source.strides) = join(*source);
            }
            if suits(&target.0, self.output) {
                (target.0.shape, target.0.strides) = join(target.0);
                body(sources, target, stores);
            } else {
                let encoding = self.output.unwrap_or(target.0.encoding);
                let staged = Stage::plane(&mut last_stage, encoding, shape).0;
                let (shape, strides) = join(staged);
                let results = PlaneMut(Plane { shape, strides, ..staged }, PhantomData);
                body(sources, results, Stores::Cached);
                copy(staged, target, stores);
            }
        }
    }
}
