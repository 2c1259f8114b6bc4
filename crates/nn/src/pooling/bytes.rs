//! Pooling from bytes to bytes, with no stage of `f32` between them.

use windrow_core::{Cpu, DataType, Error, Quantization, Task, TensorInfo, TensorView};
use windrow_kernels as kernels;

use super::passes::Pooler;
use super::tiles::{Tile, Tiles};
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
        let (encodings, (_, zero_point)) =
            ([input.encoding(), output.encoding()], output.quantization().of_channel(0));
        let input = input.reinterpret(DataType::U8, Quantization::None)?;
        let output = tile.arrange_mut(output.reinterpret(DataType::U8, Quantization::None)?)?;
        let [read, written] = match self.pooling {
            Pooling::Max => tile.pooled_axes(),
            _ => [tile.plane_axes(), tile.row_axes()],
        };
        let (staging, region) =
            (scratch.take(output.elements())?, tile.read(cpu, (input, read), &mut scratch)?);
        matrix::write(cpu, output, written, staging, |results| {
            if self.pooling == Pooling::Max {
                let greatest: Pooler<'_, u8> =
                    &|taps, from, _, to| kernel.max_bytes(taps, from, signed, to);
                let least = if signed { 0x80 } else { 0 };
                return tile.pool((greatest, least), region, &|_, _| 1, results, scratch);
            }
            // Both axes go together, so that each mean is rounded only once.
            let mean: Pooler<'_, u8> =
                &|taps, from, scale, to| kernel.sum_codes(taps, from, encodings, scale, to);
            let count = |axis, first| self.count(tile.tiles, axis, first);
            tile.at_once((mean, zero_point as u8), region, &count, results)
        })
    }
}
