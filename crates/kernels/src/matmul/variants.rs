//! The list of matmul variants.

#[cfg(target_arch = "aarch64")]
use super::arm::TILED;
#[cfg(target_arch = "x86_64")]
use super::avx2::VARIANTS as REPLACEMENTS;
use super::{
    Functions, GROUP, Layout, LhsFormat, Matmul, block, channel, epilogue, float, rounded,
};
use crate::simd::Backend;
use crate::variant::for_each_backend;
use crate::{Variant, WeightFormat, blocks};

/// A pointer to a generic function, with a back end as its first argument.
macro_rules! on {
    ($backend:ty, $function:expr, $($argument:ident),*) => {
        // SAFETY: the pointer is stored as an `unsafe fn`, whose callers have the proof.
        |$($argument),*| $function(unsafe { <$backend>::assume() }, $($argument),*)
    };
}

macro_rules! variant {
    (F32, $rhs:ident, $name:literal, $backend:ty, $isa:literal) => {
        variant!(@ F32, $rhs, ("f32p_", $name, "p_12x32_", $isa), $backend, float::ROWS,
            float::pack_group, float::multiply::<_, float::$rhs>)
    };
    (Bf16, $rhs:ident, $name:literal, $backend:ty, $isa:literal) => {
        variant!(@ Bf16, $rhs, ("bf16p_", $name, "p_12x32_", $isa), $backend, float::ROWS,
            rounded::pack_group, float::multiply::<_, float::$rhs>)
    };
    (Int8Row, $rhs:ident, $name:literal, $backend:ty, $isa:literal) => {
        variant!(@ Int8Row, $rhs, ("qai8dxp_", $name, "p_32x32_", $isa), $backend, GROUP,
            channel::pack_group, channel::multiply::<_, channel::$rhs>)
    };
    (Int8Block, $rhs:ident, $name:literal, $backend:ty, $isa:literal) => {
        variant!(@ Int8Block, $rhs, ("qsi8d32p_", $name, "p_32x32_", $isa), $backend, GROUP,
            block::pack_group::<_, 1>, block::multiply::<_, blocks::$rhs>)
    };
    (Int16Block, $rhs:ident, $name:literal, $backend:ty, $isa:literal) => {
        variant!(@ Int16Block, $rhs, ("qsi16d32p_", $name, "p_16x32_", $isa), $backend, GROUP / 2,
            block::pack_group::<_, 2>, block::multiply_in_two::<_, blocks::$rhs>)
    };
    (@ $lhs:ident, $rhs:ident, ($($name:literal),*), $backend:ty, $m_step:expr,
        $pack:expr, $multiply:expr $(, $field:ident: $value:expr)*) => {{
        type Simd = <$backend as Backend>::Simd;
        const NAME: &str = concat!("matmul_clamp_f32_", $($name),*);
        static FUNCTIONS: Functions = Functions {
            name: NAME,
            lhs: LhsFormat::$lhs,
            rhs: WeightFormat::$rhs,
            m_step: $m_step,
            #[allow(clippy::needless_update)]
            layout: Layout { $($field: $value,)* ..Layout::PLAIN },
            pack_lhs: on!(Simd, $pack, rows, packed),
            multiply: on!($backend, $multiply, rows, group, panel, tile),
            finish: on!(Simd, epilogue::finish, tile, bias, epilogue, output),
        };
        Variant { name: NAME, isa: <$backend>::ISA, kernel: Matmul(&FUNCTIONS) }
    }};
}

macro_rules! variants {
    ($($backends:ident: $lhs:ident by $($rhs:ident = $name:literal),*;)*) => {
        &[$($(&for_each_backend!($backends, variant!($lhs, $rhs, $name)),)*)*]
    };
}

#[cfg(any(target_arch = "aarch64", target_arch = "x86_64"))]
pub(super) use {on, variant};

/// The variants that are written once for all processors. The first pair of formats that lists
/// some weights is their default.
static COMMON: &[&[Variant<Matmul>]] = variants! {
    UntiledDot: Int8Row by Int4Channel = "qsi4cx", Int8Channel = "qsi8cx";
    UntiledDot: Int8Block by Q4_0 = "q4_0", Q4_1 = "q4_1", Q5_0 = "q5_0", Q5_1 = "q5_1", Q8_0 = "q8_0";
    UntiledDot: Int8Block by Q4_K = "q4_k", Q5_K = "q5_k", Q6_K = "q6_k";
    Dot: Int8Block by Q2_K = "q2_k", Q3_K = "q3_k", IQ4_NL = "iq4_nl", IQ4_XS = "iq4_xs";
    UntiledDot: Int16Block by Q8_0 = "q8_0", Q6_K = "q6_k";
    UntiledSimd: F32 by F32 = "f32";
    Simd: F32 by F16 = "f16", BF16 = "bf16";
    Simd: Bf16 by BF16 = "bf16";
};

#[cfg(not(target_arch = "aarch64"))]
static TILED: &[Variant<Matmul>] = &[];
#[cfg(not(target_arch = "x86_64"))]
static REPLACEMENTS: &[Variant<Matmul>] = &[];

/// For each pair of formats, the architecture's own tiles, and then the common variants or what
/// takes their place.
pub(super) fn all() -> impl Iterator<Item = &'static Variant<Matmul>> {
    COMMON.iter().flat_map(|&common| {
        let alike =
            |variant: &&Variant<Matmul>| variant.kernel.formats() == common[0].kernel.formats();
        let replacement = REPLACEMENTS.iter().find(alike);
        let others =
            common.iter().map(move |it| replacement.filter(|new| new.isa == it.isa).unwrap_or(it));
        TILED.iter().filter(alike).chain(others)
    })
}
