//! Max pooling that tells where each value was.

use windrow_core::{Cpu, Error, Task, TensorView};

use super::tiles::{Tile, Tiles, Windows};
use crate::transfer::matrix;

pub(super) fn locate(
    cpu: Cpu,
    (input, tile): (TensorView<'_>, Tile<'_>),
    Task { outputs: [values, indices], mut scratch, .. }: Task<'_, 2>,
) -> Result<(), Error> {
    let (len, rows) = (values.elements(), tile.plane_axes());
    let (staged_values, staged_indices) = (scratch.take(len)?, scratch.take::<i64>(len)?);
    let region = tile.read::<f32>(cpu, (input, tile.plane_axes()), &mut scratch)?;
    let (cell, window) = (tile.cell(), tile.window);
    let first_channel = window.range(0).start * input.shape()[1] + window.range(1).start;
    let image: usize = tile.tiles.sizes.iter().product();
    matrix::write(cpu, tile.arrange_mut(values)?, rows, staged_values, |mut values| {
        matrix::write(cpu, tile.arrange_mut(indices)?, rows, staged_indices, |mut indices| {
            for plane in 0..region.rows() {
                let cells =
                    values.row(plane).chunks_mut(cell).zip(indices.row(plane).chunks_mut(cell));
                let pixels = window.range(3).flat_map(|y| window.range(4).map(move |x| [y, x]));
                for (pixel, (values, indices)) in pixels.zip(cells) {
                    values.fill(f32::NEG_INFINITY);
                    indices.fill(-1);
                    tile.for_each_tap(pixel, |in_region, in_image| {
                        let found = &region.row(plane)[in_region * cell..][..cell];
                        let best = values.iter_mut().zip(&mut *indices);
                        for (channel, (&x, (value, index))) in
                            (first_channel + plane..).zip(found.iter().zip(best))
                        {
                            if *index < 0 || x > *value || (x.is_nan() && !value.is_nan()) {
                                (*value, *index) = (x, (channel * image + in_image) as i64);
                            }
                        }
                    });
                }
            }
            Ok(())
        })
    })
}

impl Tile<'_> {
    /// Visits the inputs of a pixel's window, with their numbers in the region and in the image.
    fn for_each_tap(&self, [row, column]: [usize; 2], mut visit: impl FnMut(usize, usize)) {
        let Tiles { windows: Windows { taps, sliding }, sizes, .. } = *self.tiles;
        let inputs = |axis: usize, output| {
            let inside = sliding[axis].taps_inside(output, taps[axis], sizes[axis]);
            inside.map(move |tap| sliding[axis].source(output, tap))
        };
        let (rows, columns) = (inputs(1, row), inputs(2, column));
        for (slice, z) in inputs(0, self.window.range(2).start).enumerate() {
            for y in rows.clone() {
                let line = (slice * self.rows.len() + y - self.rows.start) * self.columns.len();
                for x in columns.clone() {
                    visit(line + x - self.columns.start, (z * sizes[1] + y) * sizes[2] + x);
                }
            }
        }
    }
}
