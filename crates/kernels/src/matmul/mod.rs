//! Matrix multiplication of packed activations by packed weights.
//!
//! Weights are packed in *panels* of 32 channels, and activations in *groups* of rows. One group
//! times one panel is a *tile*. It is summed in a small buffer that stays in the first-level cache,
//! and then goes through the epilogue to the output.
//!
//! Every output is summed along the depth in one fixed order. So its bits do not depend on how
//! many rows go with it, or on how the output is cut into parts.

#[cfg(target_arch = "aarch64")]
mod arm;
#[cfg(target_arch = "x86_64")]
mod avx2;
mod block;
mod channel;
mod epilogue;
mod float;
mod half;
mod products;
mod rounded;
mod variants;

pub use epilogue::{Combine, Epilogue};
pub use half::MatmulF16;

use crate::blocks::{self, PART};
use crate::check::{Error, at_least, at_most, multiple_of};
use crate::prefetch;
use crate::{Cpu, Isa, Matrix, MatrixMut, Variant, WeightFormat, Weights};

/// The channels in a panel.
const PANEL: usize = 32;
/// The most rows in a group.
const GROUP: usize = 32;
/// One `f32` or `i32` for each channel of a panel.
const CHANNEL_WORDS: usize = 4 * PANEL;

#[repr(align(64))]
struct Tile([[f32; PANEL]; GROUP]);

/// What activations are turned into when they are packed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LhsFormat {
    /// They stay as they are.
    F32,
    /// `qai8dx`: codes in −127…127, with a scale and a zero point per row. The range includes 0.
    Int8Row,
    /// `qsi8d32`: codes in −127…127, with a scale per 32.
    Int8Block,
    /// `qsi16d32`: [`Int8Block`](Self::Int8Block), and what it rounded away in a second one.
    /// It costs twice the arithmetic, and is for inputs with large outliers.
    Int16Block,
    /// They are rounded to the nearest `bf16`.
    Bf16,
}

/// How the rows of a group are arranged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum RowOrder {
    Plain,
    #[cfg(target_arch = "x86_64")]
    WithStarts,
    #[cfg(target_arch = "aarch64")]
    Paired,
    #[cfg(target_arch = "aarch64")]
    Transposed,
}

impl LhsFormat {
    const fn row_bytes(self, depth: usize) -> usize {
        let parts = depth.div_ceil(PART);
        match self {
            Self::F32 | Self::Bf16 => depth.div_ceil(float::STEP).saturating_mul(4 * float::STEP),
            Self::Int8Row => parts.saturating_mul(PART).saturating_add(channel::ROW_TRAILER),
            Self::Int8Block => parts.saturating_mul(block::RECORD),
            Self::Int16Block => parts.saturating_mul(2 * block::RECORD),
        }
    }
}

/// Multiplies `f32` activations (M×K) by constant weights (K×N) into `f32` (M×N).
///
/// Any part of the work can be done on its own, if it starts on a multiple of
/// [`m_step`](Self::m_step) and [`n_step`](Self::n_step), and ends on one or at the matrix's edge.
/// The offset of such a part in a packed operand is the packed size of what comes before it.
/// Packed operands need no alignment, though 64 bytes is fastest, and their layout is private.
#[derive(Clone, Copy, Debug)]
pub struct Matmul(&'static Functions);

#[derive(Debug)]
struct Functions {
    name: &'static str,
    lhs: LhsFormat,
    rhs: WeightFormat,
    m_step: usize,
    layout: Layout,
    /// Packs one group.
    pack_lhs: unsafe fn(Matrix<'_, f32>, &mut [u8]),
    /// Fills so many rows of a tile from a group and a panel without its bias.
    multiply: unsafe fn(usize, &[u8], &[u8], &mut Tile),
    finish: unsafe fn(&Tile, &[u8], &Epilogue, MatrixMut<'_, f32>),
}

#[derive(Debug)]
struct Layout {
    row_order: RowOrder,
    /// The size of a packed row of some depth.
    row_bytes: fn(LhsFormat, usize) -> usize,
    /// The same for a panel without its bias.
    panel_bytes: fn(WeightFormat, usize) -> usize,
    pack_panel: unsafe fn(&Weights<'_>, &mut [u8]) -> Result<(), Error>,
}

impl Layout {
    /// The layout of the kernels that are written once for all processors.
    const PLAIN: Self = Self {
        row_order: RowOrder::Plain,
        row_bytes: LhsFormat::row_bytes,
        panel_bytes,
        pack_panel,
    };
}

impl Matmul {
    /// The greatest depth of per-channel weights, whose sums must fit 32 bits.
    pub const MAX_PER_CHANNEL_DEPTH: usize = 1 << 16;

    /// Every variant for this architecture. Those for the same formats stand together, fastest first.
    pub fn variants() -> impl Iterator<Item = &'static Variant<Self>> {
        variants::all()
    }

    /// The fastest variant for `weights` that `cpu` can run.
    ///
    /// `bf16` weights take `bf16` activations where the processor multiplies those, and else `f32`.
    pub fn select(cpu: Cpu, weights: WeightFormat) -> Self {
        let native =
            Self::select_with(cpu, LhsFormat::Bf16, weights).filter(|_| cpu.has(Isa::Bf16));
        native
            .or_else(|| Self::preferred(cpu).find(|kernel| kernel.0.rhs == weights))
            .expect("every format has a portable variant")
    }

    /// The same for a given format of activations, if that pair has a kernel.
    pub fn select_with(cpu: Cpu, activations: LhsFormat, weights: WeightFormat) -> Option<Self> {
        Self::preferred(cpu).find(|kernel| kernel.formats() == (activations, weights))
    }

    fn preferred(cpu: Cpu) -> impl Iterator<Item = Self> {
        let variants = Self::variants().filter(move |variant| cpu.prefers(variant.isa));
        variants.filter_map(move |variant| variant.kernel(cpu))
    }

    fn formats(&self) -> (LhsFormat, WeightFormat) {
        (self.0.lhs, self.0.rhs)
    }

    /// The variant's name.
    pub fn name(&self) -> &'static str {
        self.0.name
    }

    /// What activations are packed as.
    pub fn lhs_format(&self) -> LhsFormat {
        self.0.lhs
    }

    /// The weights that this kernel takes.
    pub fn rhs_format(&self) -> WeightFormat {
        self.0.rhs
    }

    /// The rows in a tile.
    pub fn m_step(&self) -> usize {
        self.0.m_step
    }

    /// The columns in a tile.
    pub fn n_step(&self) -> usize {
        PANEL
    }

    /// Whether activations that one of the two kernels packed serve the other.
    pub fn shares_lhs_with(&self, other: &Self) -> bool {
        let packing = |kernel: &Self| (kernel.0.lhs, kernel.0.m_step, kernel.0.layout.row_order);
        packing(self) == packing(other)
    }

    /// The bytes that packed activations take. Saturates at `usize::MAX`.
    pub fn packed_lhs_size(&self, rows: usize, depth: usize) -> usize {
        (self.0.layout.row_bytes)(self.0.lhs, depth).saturating_mul(rows)
    }

    /// The bytes that packed weights take, with their bias. Saturates at `usize::MAX`.
    pub fn packed_rhs_size(&self, channels: usize, depth: usize) -> usize {
        let panel = (self.0.layout.panel_bytes)(self.0.rhs, depth).saturating_add(CHANNEL_WORDS);
        panel.saturating_mul(channels.div_ceil(PANEL))
    }

    /// Quantises and packs activations.
    pub fn pack_lhs(&self, activations: Matrix<'_, f32>, packed: &mut [u8]) -> Result<(), Error> {
        let (rows, depth) = (activations.rows(), activations.columns());
        self.check_depth(depth)?;
        at_least(
            "the size of the packed activations",
            packed.len(),
            self.packed_lhs_size(rows, depth),
        )?;
        for first in (0..rows).step_by(self.m_step()) {
            let end = rows.min(first + self.m_step());
            let group = self.packed_lhs_size(first, depth)..self.packed_lhs_size(end, depth);
            // SAFETY: only `Variant::kernel` hands out `self`, and it has seen the proof.
            unsafe {
                (self.0.pack_lhs)(activations.part(first..end, 0..depth), &mut packed[group])
            };
        }
        Ok(())
    }

    /// Packs weights and their bias.
    pub fn pack_rhs(&self, weights: &Weights<'_>, packed: &mut [u8]) -> Result<(), Error> {
        let (format, channels, depth) = (weights.format(), weights.channels(), weights.depth());
        if format != self.0.rhs {
            return Err(Error::unmet("the weights", "be in the kernel's format"));
        }
        self.check_depth(depth)?;
        at_least(
            "the size of the packed weights",
            packed.len(),
            self.packed_rhs_size(channels, depth),
        )?;
        let panels = packed.chunks_exact_mut(self.packed_rhs_size(PANEL, depth));
        for (first, panel) in (0..channels).step_by(PANEL).zip(panels) {
            let weights = weights.part(first..channels.min(first + PANEL));
            let (panel, bias) = panel.split_at_mut(panel.len() - CHANNEL_WORDS);
            // SAFETY: only `Variant::kernel` hands out `self`, and it has seen the proof.
            unsafe { (self.0.layout.pack_panel)(&weights, panel) }?;
            write_channel_floats(weights.bias().unwrap_or_default(), bias);
        }
        Ok(())
    }

    /// Computes all of `output` from packed operands that start at its first row and column.
    pub fn run(
        &self,
        depth: usize,
        lhs: &[u8],
        rhs: &[u8],
        mut output: MatrixMut<'_, f32>,
        epilogue: Epilogue,
    ) -> Result<(), Error> {
        let (rows, columns) = (output.rows(), output.columns());
        self.check_depth(depth)?;
        at_least(
            "the size of the packed activations",
            lhs.len(),
            self.packed_lhs_size(rows, depth),
        )?;
        at_least(
            "the size of the packed weights",
            rhs.len(),
            self.packed_rhs_size(columns, depth),
        )?;
        epilogue.check()?;

        let (row_bytes, panel_bytes) =
            (self.packed_lhs_size(1, depth), self.packed_rhs_size(1, depth));
        let mut tile = Tile([[0.0; PANEL]; GROUP]);
        for top in (0..rows).step_by(self.m_step()) {
            let bottom = rows.min(top + self.m_step());
            let group = &lhs[top * row_bytes..bottom * row_bytes];
            for (left, panel) in (0..columns).step_by(PANEL).zip(rhs.chunks_exact(panel_bytes)) {
                let (panel, bias) = panel.split_at(panel_bytes - CHANNEL_WORDS);
                let mut output = output.part(top..bottom, left..columns.min(left + PANEL));
                // The rows of a tile lie far apart, and would each miss the cache in the epilogue.
                (0..bottom - top)
                    .for_each(|row| prefetch::range(output.row(row), 0, CHANNEL_WORDS));
                // SAFETY: only `Variant::kernel` hands out `self`, and it has seen the proof.
                unsafe {
                    (self.0.multiply)(bottom - top, group, panel, &mut tile);
                    (self.0.finish)(&tile, bias, &epilogue, output);
                }
            }
        }
        Ok(())
    }

    /// Whether this kernel can take weights of `depth` inputs.
    pub fn check_depth(&self, depth: usize) -> Result<(), Error> {
        match self.0.rhs {
            format if format.is_per_channel() => {
                at_most("the depth", depth, Self::MAX_PER_CHANNEL_DEPTH)
            }
            format if format.block_len() > PART => {
                multiple_of("the depth", depth, format.block_len())
            }
            _ => Ok(()),
        }
    }
}

fn panel_bytes(format: WeightFormat, depth: usize) -> usize {
    let (step, trailer) = match format {
        _ if format.is_float() => (float::STEP, 0),
        _ if format.is_per_channel() => (PART, channel::PANEL_TRAILER),
        _ => (PART, 0),
    };
    let codes = format.row_bytes(depth.div_ceil(step).saturating_mul(step));
    codes.saturating_mul(PANEL).saturating_add(trailer)
}

fn pack_panel(weights: &Weights<'_>, panel: &mut [u8]) -> Result<(), Error> {
    match weights.format() {
        WeightFormat::F32 => float::pack_panel::<4>(weights, panel),
        format if format.is_float() => float::pack_panel::<2>(weights, panel),
        format if format.is_per_channel() => channel::pack_panel(weights, panel)?,
        format => blocks::visit(format, block::PackPanel { weights: *weights, panel }),
    }
    Ok(())
}

/// Writes one `f32` per channel of a panel, and zeros for the channels that it lacks.
fn write_channel_floats(values: &[f32], words: &mut [u8]) {
    for (channel, word) in words.as_chunks_mut().0.iter_mut().enumerate() {
        *word = values.get(channel).copied().unwrap_or(0.0).to_le_bytes();
    }
}

/// Word `index` of `bytes`.
#[inline(always)]
fn word(bytes: &[u8], index: usize) -> [u8; 4] {
    bytes.as_chunks().0[index]
}
