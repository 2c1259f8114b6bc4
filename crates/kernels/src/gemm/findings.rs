//! What a survey of some rows of bytes has found, as the loops read it.
//!
//! There is a [`Run`] for each whole turn of each tap, in a *band* for each tall strip. The rows after
//! those share the last band.

// Only x86 has an engine that surveys.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]

use super::engine::Format;
use super::sweep::{UNROLL, in_tall_strips};
use super::{Gemm, GemmFormat, GemmRows};

pub(super) const TURN_BYTES: usize = 4 * UNROLL;

/// The format of `u8` rows less their centre, with wrapping.
pub(super) struct Centred;

impl Format for Centred {
    const FORMAT: GemmFormat = GemmFormat::U8;
    const HAS_ORIGINS: bool = true;
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Findings<'a> {
    pub(super) runs: &'a [u8],
    /// Unless it is zero, the rows are [`Centred`].
    pub(super) centre: u8,
    /// Then each row's sums start from one of these, which cancels the raising of the weights.
    pub(super) origins: &'a [[u8; 4]],
}

impl Findings<'_> {
    pub(super) const NONE: Self = Self { runs: &[], centre: 0, origins: &[] };
}

/// The steps of a turn whose products may be summed in 16 bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Run {
    Four,
    Two,
    One,
    None,
}

impl Run {
    /// The inverse of `as u8`.
    #[inline(always)]
    pub(super) fn from_code(code: u8) -> Self {
        match code {
            0 => Self::Four,
            1 => Self::Two,
            2 => Self::One,
            _ => Self::None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub(super) run: Run,
    pub(super) centre: u8,
}

#[inline(always)]
pub(super) fn band_len(rows: &GemmRows<'_>) -> usize {
    rows.taps.len() * (rows.tap_len / TURN_BYTES)
}

/// The turns of a strip, one after another.
#[derive(Clone, Copy)]
pub(super) struct Turns {
    next: *const u8,
    /// Zero without a survey, when one code stands for all.
    step: usize,
    centre: u8,
}

impl Turns {
    pub(super) const UNKNOWN: Self = Self { next: &(Run::None as u8), step: 0, centre: 0 };

    /// For the strip that starts at row `top`, from a `turn` on.
    #[inline(always)]
    pub(super) fn of_strip(rows: &GemmRows<'_>, top: usize, turn: usize) -> Self {
        let Findings { runs, centre, .. } = rows.findings;
        let band = top.min(in_tall_strips(rows.count())) / Gemm::M_STEP;
        let next = runs.as_ptr().wrapping_add(band * band_len(rows) + turn);
        if runs.is_empty() { Self::UNKNOWN } else { Self { next, step: 1, centre } }
    }

    /// # Safety
    /// The rows must still be borrowed, and the strip must have another turn.
    #[inline(always)]
    pub(super) unsafe fn next(&mut self) -> Turn {
        // SAFETY: a survey has a code for every turn of every strip.
        let code = unsafe { self.next.read() };
        self.next = self.next.wrapping_add(self.step);
        Turn { run: Run::from_code(code), centre: self.centre }
    }
}
