//! Instruction sets, as bits whose values never change.

use windrow_kernels::{Cpu, Isa};

/// The instruction sets that kernels may use: `WINDROW_CPU_*`, joined with `|`.
///
/// The caller vouches that the processor has them. Each implies those that it builds on, and those
/// of another architecture or of a later release are passed over.
pub type windrow_cpu = u64;
pub const WINDROW_CPU_PORTABLE: windrow_cpu = 0;
/// AVX2, FMA and F16C.
pub const WINDROW_CPU_AVX2: windrow_cpu = 1 << 0;
/// AVX-512 F, BW, DQ and VL.
pub const WINDROW_CPU_AVX512: windrow_cpu = 1 << 1;
pub const WINDROW_CPU_AVX512VNNI: windrow_cpu = 1 << 2;
pub const WINDROW_CPU_NEON: windrow_cpu = 1 << 3;
pub const WINDROW_CPU_FP16: windrow_cpu = 1 << 4;
pub const WINDROW_CPU_DOTPROD: windrow_cpu = 1 << 5;
pub const WINDROW_CPU_BF16: windrow_cpu = 1 << 6;
pub const WINDROW_CPU_I8MM: windrow_cpu = 1 << 7;
pub const WINDROW_CPU_SVE: windrow_cpu = 1 << 8;
/// SVE2 with its int8 matrix multiplication.
pub const WINDROW_CPU_SVE2: windrow_cpu = 1 << 9;
pub const WINDROW_CPU_SME2: windrow_cpu = 1 << 10;

/// cbindgen:ignore
const ISAS: &[(windrow_cpu, Isa)] = &[
    (WINDROW_CPU_AVX2, Isa::Avx2),
    (WINDROW_CPU_AVX512, Isa::Avx512),
    (WINDROW_CPU_AVX512VNNI, Isa::Avx512Vnni),
    (WINDROW_CPU_NEON, Isa::Neon),
    (WINDROW_CPU_FP16, Isa::Fp16),
    (WINDROW_CPU_DOTPROD, Isa::Dotprod),
    (WINDROW_CPU_BF16, Isa::Bf16),
    (WINDROW_CPU_I8MM, Isa::I8mm),
    (WINDROW_CPU_SVE, Isa::Sve),
    (WINDROW_CPU_SVE2, Isa::Sve2),
    (WINDROW_CPU_SME2, Isa::Sme2),
];

/// # Safety
/// The processor must have the instruction sets of its architecture that `bits` names.
pub(crate) unsafe fn assume(bits: windrow_cpu) -> Cpu {
    let named = ISAS.iter().filter(|(bit, _)| bits & bit != 0);
    // SAFETY: the caller vouches for them. Another architecture's have no kernels in this build.
    named.fold(Cpu::PORTABLE, |cpu, &(_, isa)| unsafe { cpu.with(isa) })
}

pub fn bits(cpu: Cpu) -> windrow_cpu {
    ISAS.iter().filter(|(_, isa)| cpu.has(*isa)).fold(0, |bits, (bit, _)| bits | bit)
}

#[cfg(test)]
#[test]
fn every_instruction_set_has_a_bit() {
    assert!(ISAS.iter().map(|row| &row.1).eq(&Isa::ALL[1..]));
}
