//! Causal attention over a cache in tiles.

use core::ffi::c_void;

use windrow_kernels::{Attention, CausalMask, KvFormat, KvTiles};

use super::arguments::{decode, give_size, matrix, matrix_mut, slice, slice_mut};
use super::cpu::{self, windrow_cpu};
use super::status::{Refusal, guard, windrow_error, windrow_status};

/// How keys and values are stored: a `WINDROW_CACHE_*`.
pub type windrow_cache_format = u32;
pub const WINDROW_CACHE_F16: windrow_cache_format = 1;
pub const WINDROW_CACHE_INT8: windrow_cache_format = 2;

fn cache_format(code: windrow_cache_format) -> Result<KvFormat, Refusal> {
    let formats = [(WINDROW_CACHE_F16, KvFormat::F16), (WINDROW_CACHE_INT8, KvFormat::Int8)];
    decode("format", &formats, code)
}

struct Tiles<'a> {
    starts: &'a [*const c_void],
    size: usize,
}

impl KvTiles for Tiles<'_> {
    fn tile(&self, index: usize) -> &[u8] {
        // SAFETY: the caller of `windrow_attention_run` vouches for its tiles.
        let borrow = |start: &*const c_void| unsafe { slice("a tile", start.cast(), self.size) };
        self.starts.get(index).and_then(|start| borrow(start).ok()).unwrap_or_default()
    }
}

/// The cache of one key-value head is a run of tiles. This gives the positions and the bytes in a
/// tile, and the floats of scratch that a run needs.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_attention_sizes(
    format: windrow_cache_format,
    head_len: usize,
    tile_positions: Option<&mut usize>,
    tile_size: Option<&mut usize>,
    scratch_len: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        give_size("tile_size", tile_size, Attention::tile_size(cache_format(format)?, head_len))?;
        give_size("tile_positions", tile_positions, Attention::TILE)?;
        give_size("scratch_len", scratch_len, Attention::scratch_len(head_len))
    })
}

/// Writes one position's key and value into `slot` of a tile.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_attention_store(
    cpu: windrow_cpu,
    format: windrow_cache_format,
    key: *const f32,
    value: *const f32,
    head_len: usize,
    slot: usize,
    tile: *mut c_void,
    tile_size: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the processor and the arrays.
    guard(error, || unsafe {
        let (key, value) = (slice("key", key, head_len)?, slice("value", value, head_len)?);
        let (format, tile) = (cache_format(format)?, slice_mut("tile", tile.cast(), tile_size)?);
        Ok(Attention::select(cpu::assume(cpu)).store(format, key, value, slot, tile)?)
    })
}

/// Computes `softmax(scale × queries · keys) · values` for `heads` that share one key-value head.
///
/// `queries` and `output` have a row for each token, with the heads side by side. The first token
/// stands at `first_position`. Each sees the last `window` positions up to its own, or all if that
/// is 0, and they must have been stored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_attention_run(
    cpu: windrow_cpu,
    format: windrow_cache_format,
    tokens: usize,
    heads: usize,
    head_len: usize,
    queries: *const f32,
    queries_stride: usize,
    scale: f32,
    first_position: usize,
    window: usize,
    tiles: *const *const c_void,
    tile_count: usize,
    tile_size: usize,
    output: *mut f32,
    output_stride: usize,
    scratch: *mut f32,
    scratch_len: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    let (width, mask) = (heads.saturating_mul(head_len), CausalMask::starting_at(first_position));
    let mask = if window == 0 { mask } else { mask.sliding(window) };
    // SAFETY: the caller vouches for the processor and the arrays.
    guard(error, || unsafe {
        let tiles = Tiles { starts: slice("tiles", tiles, tile_count)?, size: tile_size };
        if tiles.starts.iter().any(|start| start.is_null()) {
            return Err(Refusal::Null("a tile"));
        }
        let queries = matrix("queries", queries, [tokens, width, queries_stride])?;
        let output = matrix_mut("output", output, [tokens, width, output_stride])?;
        let (format, scratch) =
            (cache_format(format)?, slice_mut("scratch", scratch, scratch_len)?);
        let kernel = Attention::select(cpu::assume(cpu));
        Ok(kernel.run(queries, head_len, scale, mask, format, &tiles, output, scratch)?)
    })
}
