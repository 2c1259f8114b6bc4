//! Looks elements of 8 or 16 bits up in a table that has an entry for each.

use super::codes::on_rows;
use super::steps::Rows;
use super::{Plane, PlaneMut, Stores};
use crate::Error;
use crate::check::exactly;
use crate::simd::{SQUARE_BYTES, Simd, TRANSLATED_BYTES};

/// Gives `body` rows of at least `width` elements, which must have so many bytes in both planes.
#[inline(always)]
fn look_up<S: Simd>(
    simd: S,
    [size, width]: [usize; 2],
    (source, target): (Plane<'_>, PlaneMut<'_>),
    stores: Stores,
    body: impl Fn(Rows<'_, S, 1>),
) -> Result<(), Error> {
    target.check_shapes(&[source])?;
    exactly("the size of the source's elements", source.encoding.scalar.size(), size)?;
    exactly("the size of the target's elements", target.0.encoding.scalar.size(), size)?;
    on_rows(simd, width, [source], target, stores, body);
    stores.end(simd);
    Ok(())
}

#[inline(always)]
pub(super) fn translate<S: Simd>(
    simd: S,
    table: &[u8; 256],
    source: Plane<'_>,
    target: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    look_up(
        simd,
        [1, TRANSLATED_BYTES],
        (source, target),
        stores,
        #[inline(always)]
        |rows| {
            let table = simd.arrange_table(table);
            rows.in_steps(
                TRANSLATED_BYTES,
                ([1], 1),
                #[inline(always)]
                |[codes], bytes| {
                    bytes.copy_from_slice(&simd.translate(&table, codes.as_chunks().0[0]));
                },
            );
        },
    )
}

#[inline(always)]
pub(super) fn translate_shorts<S: Simd>(
    simd: S,
    table: &[u16; 1 << 16],
    source: Plane<'_>,
    target: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    // The compiler loads each entry straight into its lane, which it cannot do for wider vectors.
    const WIDTH: usize = SQUARE_BYTES / 2;
    look_up(
        simd,
        [2, WIDTH],
        (source, target),
        stores,
        #[inline(always)]
        |rows| {
            rows.in_steps(
                WIDTH,
                ([2], 2),
                #[inline(always)]
                |[codes], bytes| {
                    for lane in 0..WIDTH {
                        let code = u16::from_ne_bytes(codes.as_chunks().0[lane]);
                        bytes.as_chunks_mut().0[lane] = table[usize::from(code)].to_ne_bytes();
                    }
                },
            );
        },
    )
}
