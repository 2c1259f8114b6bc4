//! A box of indices that is walked in steps.

use std::num::NonZero;
use std::ops::Range;

use windrow_kernels::check;

use crate::{Error, PerAxis};

/// A range of indices, cut into steps from its start. The last step may be short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Axis {
    start: usize,
    end: usize,
    step: NonZero<usize>,
}

impl Axis {
    /// Cuts `range` into steps of `step`.
    pub fn new(range: Range<usize>, step: NonZero<usize>) -> Self {
        Self { start: range.start, end: range.end.max(range.start), step }
    }

    /// All the indices.
    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }

    /// The indices in a whole step.
    pub fn step(self) -> NonZero<usize> {
        self.step
    }

    /// The number of steps.
    pub fn steps(self) -> usize {
        (self.end - self.start).div_ceil(self.step.get())
    }

    /// The part that `steps` cover. Steps past the end are empty.
    #[must_use]
    pub fn part(self, steps: Range<usize>) -> Self {
        let at = |step: usize| {
            self.start + step.saturating_mul(self.step.get()).min(self.end - self.start)
        };
        Self::new(at(steps.start)..at(steps.end), self.step)
    }
}

/// The one index zero.
impl Default for Axis {
    fn default() -> Self {
        Self::new(0..1, NonZero::<usize>::MIN)
    }
}

/// One [`Axis`] per dimension, outermost first. One step along each is a *cell*.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window(PerAxis<Axis>);

impl Window {
    /// The box that `axes` span.
    pub fn new(axes: impl Into<PerAxis<Axis>>) -> Self {
        Self(axes.into())
    }

    /// All of the first axes of `shape`, one for each of `steps`. A step of zero counts as one.
    pub fn over(shape: &[usize], steps: &[usize]) -> Result<Self, Error> {
        check::at_most("the number of steps", steps.len(), shape.len())?;
        let step = |step| NonZero::new(step).unwrap_or(NonZero::<usize>::MIN);
        PerAxis::collect(shape.iter().zip(steps).map(|(&size, &it)| Axis::new(0..size, step(it))))
            .map(Self)
    }

    /// The axes, outermost first.
    #[inline]
    pub fn axes(&self) -> &[Axis] {
        &self.0
    }

    /// The indices along `axis`. An axis that the window lacks has the one index zero.
    #[inline]
    pub fn range(&self, axis: usize) -> Range<usize> {
        self.0.get(axis).copied().unwrap_or_default().range()
    }

    /// The number of cells. Saturates at `usize::MAX`.
    pub fn cell_count(&self) -> usize {
        self.0.map(|_, axis| axis.steps()).elements()
    }

    /// Each cell, in row-major order.
    pub fn cells(&self) -> impl Iterator<Item = Self> + use<> {
        let window = *self;
        (0..).map_while(move |cell| window.run(cell, 1))
    }

    /// The first index of each cell, in row-major order.
    pub fn indices(&self) -> impl Iterator<Item = PerAxis<usize>> + use<> {
        let axes = self.0;
        let first = (self.cell_count() > 0).then(|| axes.map(|_, axis| axis.start));
        std::iter::successors(first, move |index| {
            let mut next = *index;
            for (index, axis) in next.iter_mut().zip(axes.iter()).rev() {
                if axis.end - *index > axis.step.get() {
                    *index += axis.step.get();
                    return Some(next);
                }
                *index = axis.start;
            }
            None
        })
    }

    /// Cuts `axis` into `parts` whose numbers of steps differ by at most one. Some may be empty.
    pub fn split(
        &self,
        axis: usize,
        parts: usize,
    ) -> Result<impl Iterator<Item = Self> + use<>, Error> {
        check::below("the axis", axis, self.0.len())?;
        check::at_least("the number of parts", parts, 1)?;
        let (axes, steps) = (self.0, self.0[axis].steps());
        let start = move |part: usize| part * (steps / parts) + part.min(steps % parts);
        Ok((0..parts).map(move |part| {
            let steps = start(part)..start(part + 1);
            Self(axes.map(|at, whole| if at == axis { whole.part(steps.clone()) } else { whole }))
        }))
    }

    /// The longest box of at most `len` cells that starts at cell `first`, in row-major order, and
    /// grows along the innermost axis only. `None` past the last cell.
    pub fn run(&self, first: usize, len: usize) -> Option<Self> {
        let (mut axes, mut outer, mut len) = (self.0, first, len);
        for axis in axes.iter_mut().rev() {
            // Most axes of a tile are whole, and need no division.
            if len > 0 && (1..=axis.step.get()).contains(&axis.range().len()) {
                len = 1;
                continue;
            }
            let steps = axis.steps();
            let step = outer.checked_rem(steps)?;
            outer /= steps;
            (*axis, len) = (axis.part(step..step.saturating_add(len)), 1);
        }
        (outer == 0).then_some(Self(axes))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn window() -> impl Strategy<Value = Window> {
        let axis = (0..5usize, 0..12usize, 1..7usize).prop_map(|(start, len, step)| {
            Axis::new(start..start + len, NonZero::new(step).unwrap())
        });
        prop::collection::vec(axis, 1..4).prop_map(|axes| Window(axes[..].try_into().unwrap()))
    }

    fn points(window: &Window) -> Vec<Vec<usize>> {
        window.axes().iter().fold(vec![vec![]], |outer, axis| {
            let extend = |point: &Vec<usize>| {
                axis.range().map(|at| [&point[..], &[at]].concat()).collect::<Vec<_>>()
            };
            outer.iter().flat_map(extend).collect()
        })
    }

    fn assert_covers(whole: &Window, parts: impl Iterator<Item = Window>) {
        let mut covered = Vec::new();
        for part in parts {
            for (part, whole) in part.axes().iter().zip(whole.axes()) {
                assert_eq!(part.step(), whole.step());
                assert!(part.range().is_empty() || (part.start - whole.start) % whole.step() == 0);
            }
            covered.extend(points(&part));
        }
        covered.sort();
        assert_eq!(covered, points(whole));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn runs_stay_on_steps_and_cover_each_index_once(window in window(), len in 1..9usize) {
            let mut first = 0;
            assert_covers(&window, std::iter::from_fn(|| {
                window.run(first, len).inspect(|run| first += run.cell_count())
            }));
        }

        #[test]
        fn so_do_splits_of_splits(window in window(), outer in 1..6usize, inner in 1..6usize) {
            let last = window.axes().len() - 1;
            let parts = window.split(0, outer).unwrap();
            assert_covers(&window, parts.flat_map(|part| part.split(last, inner).unwrap()));
            let steps: Vec<_> = window.split(0, outer).unwrap().map(|part| part.0[0].steps()).collect();
            prop_assert!(steps.len() == outer && steps[0] - steps[outer - 1] <= 1);
        }

        #[test]
        fn so_do_cells_which_start_at_the_indices(window in window()) {
            assert_covers(&window, window.cells());
            let starts = window.cells().map(|cell| cell.0.map(|_, axis| axis.start));
            prop_assert!(starts.eq(window.indices()));
        }
    }
}
