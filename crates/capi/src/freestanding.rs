//! What `std` would otherwise provide.
//!
//! Precompiled `core` names the unwinder, though nothing unwinds here. The install script makes
//! these stand-ins local, so they never replace a program's own.

unsafe extern "C" {
    safe fn abort() -> !;
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    abort()
}

#[unsafe(no_mangle)]
extern "C" fn rust_eh_personality() -> ! {
    abort()
}

#[unsafe(no_mangle)]
extern "C" fn _Unwind_Resume() -> ! {
    abort()
}
