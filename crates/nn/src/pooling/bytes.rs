//! Pooling from bytes to bytes, with no stage of `f32` between them.

use windrow_core::{
    Cpu, DataType, Error, Matrix, MatrixMut, Quantization, Task, TensorInfo, TensorView,
};
use windrow_kernels::{self as kernels, Encoding, Taps};

use super::tiles::{Pooler, Tile, Tiles};
use super::{Pool, Pooling};
use crate::transfer::{self, is_bytes, matrix};

impl Pool {
    /// The greatest of codes that keep their meaning, and means of many channels in a plane.
    pub(super) fn suits_bytes(
        &self,
        tiles: &Tiles,
        input: &TensorInfo<'_>,
        output: &TensorInfo<'_>,
    ) -> bool {
        let [deep, down, along] = tiles.taps();
        let suits = match self.pooling {
            Pooling::Max => transfer::same_meaning(input, output),
            Pooling::L2 => false,
            Pooling::Average | Pooling::AverageWithPadding => {
                let is_wide = tiles.fewest_channels() >= kernels::Pool::LEAST_CELL;
                let is_small = deep == 1 && down * along <= kernels::Pool::MOST_CODES;
                tiles.channels_last && is_wide && is_small
            }
        };
        suits && is_bytes(input) && is_bytes(output)
    }

    pub(super) fn of_bytes(
        &self,
        cpu: Cpu,
        (input, tile): (TensorView<'_>, Tile<'_>),
        Task { outputs: [output], mut scratch, .. }: Task<'_, 1>,
    ) -> Result<(), Error> {
        let (kernel, signed) = (kernels::Pool::select(cpu), input.data_type() == DataType::I8);
        let encodings = [input.encoding(), output.encoding()];
        let input = input.reinterpret(DataType::U8, Quantization::None)?;
        let output = tile.arrange_mut(output.reinterpret(DataType::U8, Quantization::None)?)?;
        let [read, written] = match self.pooling {
            Pooling::Max => tile.pooled_axes(),
            _ => [tile.plane_axes(), tile.row_axes()],
        };
        let (staging, region) =
            (scratch.take(output.elements())?, tile.read(cpu, (input, read), &mut scratch)?);
        matrix::write(cpu, output, written, staging, |results| {
            if self.pooling != Pooling::Max {
                return self.means((kernel, encodings), &tile, region.row(0), results);
            }
            let greatest: Pooler<'_, u8> =
                &|taps, from, _, to| kernel.max_bytes(taps, from, signed, to);
            tile.pool(
                (greatest, if signed { 0x80 } else { 0 }),
                region,
                &|_, _| 1,
                results,
                scratch,
            )
        })
    }

    /// Pools both axes of a `plane` at once, so that each mean is rounded only once.
    fn means(
        &self,
        (kernel, encodings): (kernels::Pool, [Encoding; 2]),
        tile: &Tile<'_>,
        plane: &[u8],
        mut output: MatrixMut<'_, u8>,
    ) -> Result<(), Error> {
        let ([_, down, along], cell) = (tile.tiles.windows.sliding, tile.cell());
        let line = tile.columns.len() * cell;
        for rows in tile.stretches(1) {
            for (index, row) in rows.outputs.clone().enumerate() {
                for columns in tile.stretches(2) {
                    let count = |axis, first| self.count(tile.tiles, axis, first).max(1) as f32;
                    let scale = (count(1, rows.first) * count(2, columns.first)).recip();
                    let first = (rows.start + index * down.stride) * line + columns.start * cell;
                    let taps = Taps::new(columns.taps.max(1), along.stride, along.dilation, cell);
                    let window = match rows.taps * columns.taps * tile.slices.len() {
                        0 => Matrix::new(&[], 0, 0),
                        _ => {
                            let width = line - columns.start * cell;
                            Matrix::with_stride(
                                &plane[first..],
                                rows.taps,
                                width,
                                down.dilation * line,
                            )
                        }
                    }?;
                    let own = columns.outputs.start * cell..columns.outputs.end * cell;
                    kernel.sum_codes(taps, window, encodings, scale, &mut output.row(row)[own])?;
                }
            }
        }
        Ok(())
    }
}
