//! Cuts an output into tiles that fit the cache and keep all threads busy.

use windrow_core::{Error, TensorInfo, Window};

use super::{Algorithm, volume};

/// The bytes that a tile may expect to stay in a core's second-level cache.
pub(super) const CACHE: usize = 192 << 10;

/// The size of an output or a tile along N, D, H, W, groups and channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extent(pub(crate) [usize; 6]);

impl Extent {
    pub(crate) fn of(info: &TensorInfo<'_>) -> Result<Self, Error> {
        let sizes = info.shape()[..].try_into();
        sizes.map(Self).map_err(|_| Error::unmet("the operands", "have six axes"))
    }

    pub(super) fn of_window(window: &Window) -> Self {
        Self(std::array::from_fn(|axis| window.range(axis).len()))
    }

    pub(crate) fn pixels(&self) -> usize {
        volume(self.0[..4].iter().copied())
    }

    /// The channels of all groups.
    pub(crate) fn columns(&self) -> usize {
        self.0[4].saturating_mul(self.0[5])
    }
}

/// The tiles that an algorithm can compute well.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// Tiles start on multiples of this.
    pub(crate) grain: Extent,
    /// The most grains in a tile along all of N, D, H and W.
    pub(crate) pixel_grains: usize,
    /// The most groups, and the most channels of one. Several groups must be whole.
    pub(crate) channels: [usize; 2],
    /// The most columns that it writes at once.
    pub(crate) block: usize,
}

impl Limits {
    fn grains(&self, output: Extent) -> [usize; 6] {
        std::array::from_fn(|axis| output.0[axis].div_ceil(self.grain.0[axis]).max(1))
    }

    fn extent(&self, grains: [usize; 6], output: Extent) -> Extent {
        Extent(std::array::from_fn(|at| {
            grains[at].saturating_mul(self.grain.0[at]).min(output.0[at])
        }))
    }

    /// The grains in a tile that has all that it may, as long in the inner axes as can be.
    fn fullest(&self, output: Extent) -> [usize; 6] {
        let (mut steps, mut left) = (self.grains(output), self.pixel_grains);
        for step in steps[..4].iter_mut().rev() {
            *step = (*step).clamp(1, left.max(1));
            left /= *step;
        }
        for (at, step) in steps[4..].iter_mut().enumerate() {
            *step = (*step).min(self.channels[at] / self.grain.0[4 + at]).max(1);
        }
        steps
    }

    /// No tile that [`best`] chooses is larger along any axis.
    pub(super) fn largest_tile(&self, output: Extent) -> Extent {
        self.extent(self.fullest(output), output)
    }
}

/// The number of tiles that cover some axes.
fn count(sizes: &[usize], steps: &[usize]) -> usize {
    volume(sizes.iter().zip(steps).map(|(size, step)| size.div_ceil(*step)))
}

/// Shortens `steps` so that they cut `sizes` into about so many even `pieces`, outer axes first.
fn cut(sizes: &[usize], steps: &mut [usize], mut pieces: usize) {
    for (&size, step) in sizes.iter().zip(steps) {
        if pieces > 1 {
            *step = size.div_ceil(pieces).min(*step);
            pieces = pieces.div_ceil(size);
        }
    }
}

/// The tile with which `threads` should be done soonest, and the cycles until then.
pub(super) fn best(algorithm: &dyn Algorithm, output: Extent, threads: usize) -> (Extent, f32) {
    /// Describing a tile's operands to the kernels, and claiming it.
    const CYCLES_PER_TILE: f32 = 2500.0;
    let (limits, threads) = (algorithm.limits(), threads.max(1));
    let (grains, fullest) = (limits.grains(output), limits.fullest(output));
    let (bands, strips) = (count(&grains[..4], &fullest[..4]), count(&grains[4..], &fullest[4..]));
    let shared = |pieces: usize, times| volume([pieces.div_ceil(threads), threads, times]);
    let candidates = [
        [bands, strips],
        [shared(bands, 1), strips],
        [shared(bands, 2), strips],
        [shared(bands, 4), strips],
        [bands, shared(strips, 1)],
        [bands, shared(strips, 2)],
        [shared(bands, 1), shared(strips, 1)],
    ];
    let rated = candidates[..if threads > 1 { candidates.len() } else { 1 }].iter().map(|pieces| {
        let mut steps = fullest;
        cut(&grains[..4], &mut steps[..4], pieces[0]);
        cut(&grains[4..], &mut steps[4..], pieces[1]);
        let (tile, tiles) = (limits.extent(steps, output), count(&grains, &steps));
        // Tiles at the edges are smaller, but the last thread to end may have had none of those.
        let fill = volume(grains) as f32 / volume(steps) as f32 / tiles as f32;
        let rounds =
            (tiles as f32 * fill / threads as f32).max(tiles.div_ceil(threads) as f32 - 1.0 + fill);
        // Threads differ in speed, which costs a part of the last tile.
        (tile, (rounds.max(1.0) + 0.1) * (algorithm.cycles(tile) + CYCLES_PER_TILE))
    });
    rated.min_by(|left, right| left.1.total_cmp(&right.1)).unwrap_or((output, 0.0))
}

/// The [`best`] tile for one output and number of threads. Finding it takes a microsecond.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tiling {
    purpose: (Extent, usize),
    tile: Extent,
}

impl Tiling {
    pub(super) fn new(algorithm: &dyn Algorithm, output: Extent, threads: usize) -> Self {
        Self { purpose: (output, threads), tile: best(algorithm, output, threads).0 }
    }

    pub(super) fn tile_for(self, output: Extent, threads: usize) -> Option<Extent> {
        (self.purpose == (output, threads)).then_some(self.tile)
    }
}

/// The cycles of `arithmetic` that runs while so many `bytes` of `all` the weights arrive.
pub(super) fn with_weights(arithmetic: f32, bytes: f32, all: usize) -> f32 {
    // Only weights that a thread reads again and again are in a cache. In a network, the others
    // come from memory.
    let fetching = bytes / if all <= 4 * CACHE { 16.0 } else { 5.0 };
    arithmetic.max(fetching) + 0.2 * arithmetic.min(fetching)
}
