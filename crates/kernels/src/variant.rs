//! One declaration per variant feeds dispatch, listings, tests and benchmarks.

use core::fmt;

use crate::{Cpu, Isa};

/// One family of kernels `K`, written for one instruction set.
#[derive(Clone, Copy)]
pub struct Variant<K> {
    pub(crate) name: &'static str,
    pub(crate) isa: Isa,
    pub(crate) kernel: K,
}

impl<K: Copy> Variant<K> {
    /// The operation, its types and tile, and last the instruction set.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What the processor must have.
    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// The kernel, if `cpu` can run it.
    pub fn kernel(&self, cpu: Cpu) -> Option<K> {
        cpu.has(self.isa).then_some(self.kernel)
    }
}

impl<K> fmt::Debug for Variant<K> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name)
    }
}

/// Appends one `$declare!(arguments…, Type, "name")` per vector back end to a list, fastest first.
///
/// `Untiled…` leave out the Arm back ends for which a matmul has tiles of its own.
macro_rules! for_each_backend {
    (Simd, $($call:tt)*) => {
        $crate::variant::for_each_backend!(@ Avx512 = "avx512", [Neon = "neon"], $($call)*)
    };
    (Wide, $declare:ident!($($arguments:tt)*)) => {
        $crate::variant::for_each_backend!(@ $declare, ($($arguments)*), [
            "x86_64": $crate::simd::Avx512 = "avx512",
            "x86_64": $crate::simd::twice::Twice<$crate::simd::Avx2> = "avx2",
            "aarch64": $crate::simd::twice::Twice<$crate::simd::neon::Neon> = "neon",
        ])
    };
    (UntiledSimd, $($call:tt)*) => {
        $crate::variant::for_each_backend!(@ Avx512 = "avx512", [], $($call)*)
    };
    (Halves, $($call:tt)*) => {
        $crate::variant::for_each_backend!(@ Avx512 = "avx512", [Fp16 = "fp16", Neon = "neon"], $($call)*)
    };
    (Dot, $($call:tt)*) => {
        $crate::variant::for_each_backend!(
            @ Avx512Vnni = "avx512vnni", [Dotprod = "dotprod", Neon = "neon"], $($call)*
        )
    };
    (UntiledDot, $($call:tt)*) => {
        $crate::variant::for_each_backend!(@ Avx512Vnni = "avx512vnni", [Neon = "neon"], $($call)*)
    };
    (@ $x86:ident = $x86_name:literal, [$($arm:ident = $arm_name:literal),*], $declare:ident!($($arguments:tt)*)) => {
        $crate::variant::for_each_backend!(@ $declare, ($($arguments)*), [
            "x86_64": $crate::simd::$x86 = $x86_name,
            "x86_64": $crate::simd::Avx2 = "avx2",
            $("aarch64": $crate::simd::neon::$arm = $arm_name,)*
        ])
    };
    (@ $declare:ident, $arguments:tt, [$($arch:literal: $backend:ty = $name:literal,)*]) => {
        [
            $(
                #[cfg(target_arch = $arch)]
                $crate::variant::for_each_backend!(@ $declare, $arguments, $backend, $name),
            )*
            $crate::variant::for_each_backend!(@ $declare, $arguments, $crate::simd::Portable<4>, "portable"),
        ]
    };
    (@ $declare:ident, ($($arguments:tt)*), $backend:ty, $name:literal) => {
        $declare!($($arguments)*, $backend, $name)
    };
}

/// Declares a family of kernels from functions that are generic over a vector back end.
///
/// Each `fn method(…) = generic;` becomes a safe method that calls `generic(backend, …)`, compiled
/// for the variant's instruction set. A `fn method<T>(…)` is compiled for each [`Real`](crate::Real).
macro_rules! family {
    (
        $(#[$doc:meta])*
        pub struct $family:ident: $backend:ident = $name:literal;
        $(
            $(#[$method_doc:meta])*
            pub fn $method:ident$(<$real:ident>)?($($argument:ident: $type:ty),* $(,)?) -> $result:ty = $generic:ident;
        )+
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        #[allow(clippy::type_complexity)]
        pub struct $family {
            name: &'static str,
            $($method: $crate::variant::slot!(type [$($real)?] unsafe fn($($type),*) -> $result),)+
        }

        impl $family {
            /// Every variant for this architecture, fastest first.
            pub const VARIANTS: &[$crate::Variant<Self>] = {
                use $crate::variant::family_variant;
                &$crate::variant::for_each_backend!($backend, family_variant!($family, $name))
            };

            const fn on<B: $crate::simd::$backend>(name: &'static str) -> Self {
                Self {
                    name,
                    $($method: $crate::variant::slot!(fill [$($real)?] unsafe fn($($type),*) -> $result, |$($argument),*| {
                        // SAFETY: the pointer is stored as an `unsafe fn`, and its one caller
                        // below knows that the processor has `B::ISA`.
                        let backend = unsafe { B::assume() };
                        backend.enter(#[inline(always)] move || $generic(backend, $($argument),*))
                    }),)+
                }
            }

            /// The fastest variant that `cpu` can run.
            pub fn select(cpu: $crate::Cpu) -> Self {
                let mut kernels = Self::VARIANTS.iter().filter_map(|variant| variant.kernel(cpu));
                kernels.next().expect("every family has a portable variant")
            }

            /// The variant's name.
            pub fn name(&self) -> &'static str {
                self.name
            }

            $(
                $(#[$method_doc])*
                #[inline]
                #[allow(clippy::too_many_arguments)]
                pub fn $method$(<$real: $crate::Real>)?(&self, $($argument: $type),*) -> $result {
                    let kernel = $crate::variant::slot!(take [$($real)?] unsafe fn($($type),*) -> $result, self.$method);
                    // SAFETY: only `Variant::kernel` hands out `self`, and it has seen the proof.
                    unsafe { kernel($($argument),*) }
                }
            )+
        }
    };
}

/// Where a family keeps a method: a pointer, or for a generic one, an erased pointer for each type.
macro_rules! slot {
    (type [] $pointer:ty) => { $pointer };
    (type [$real:ident] $pointer:ty) => { [unsafe fn(); 2] };
    (fill [] $pointer:ty, $kernel:expr) => { $kernel };
    (fill [$real:ident] $pointer:ty, $kernel:expr) => {
        $crate::variant::slot!(each f32 u16; $real, $pointer, $kernel)
    };
    (each $($type:ident)*; $real:ident, $pointer:ty, $kernel:expr) => {{
        let mut forms: [unsafe fn(); 2] = [|| {}; 2];
        $({
            type $real = $type;
            let kernel: $pointer = $kernel;
            // SAFETY: both are pointers to functions, and `take` restores the type before any call.
            let erased = unsafe { core::mem::transmute::<$pointer, unsafe fn()>(kernel) };
            forms[<$real as $crate::real::Lanes>::FORM] = erased;
        })*
        forms
    }};
    (take [] $pointer:ty, $slot:expr) => { $slot };
    (take [$real:ident] $pointer:ty, $slot:expr) => {
        // SAFETY: `fill` put a pointer of this type there, for each of the sealed trait's types.
        unsafe { core::mem::transmute::<unsafe fn(), $pointer>($slot[$real::FORM]) }
    };
}

macro_rules! family_variant {
    ($family:ident, $name:literal, $backend:ty, $isa:literal) => {
        $crate::Variant {
            name: concat!($name, "_", $isa),
            isa: <$backend as $crate::simd::Backend>::ISA,
            kernel: $family::on::<$backend>(concat!($name, "_", $isa)),
        }
    };
}

pub(crate) use {family, family_variant, for_each_backend, slot};
