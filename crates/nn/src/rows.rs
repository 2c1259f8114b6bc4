//! Shares out work that is done one row at a time.

use windrow_core::{Error, MatrixMut, Scheduler, Shape, Tiling};

/// Fewer values than this are done sooner than another thread could join in.
pub(crate) const VALUES_PER_TASK: usize = 16 << 10;

/// Tiles of as many rows with so many `columns` as make a task.
pub(crate) fn whole_rows(columns: usize) -> Tiling<'static> {
    Tiling::new(VALUES_PER_TASK / columns.max(1), columns)
}

/// Calls `job` with the index and the values of each row of `output`.
pub(crate) fn for_each_row(
    scheduler: &dyn Scheduler,
    output: MatrixMut<'_, f32>,
    job: impl Fn(usize, &mut [f32]) -> Result<(), windrow_kernels::Error> + Sync,
) -> Result<(), Error> {
    whole_rows(output.columns()).run(scheduler, output, |mut tile| {
        Ok(tile.rows.enumerate().try_for_each(|(index, row)| job(row, tile.output.row(index)))?)
    })
}

/// Steps that cut `shape` into cells of at most `values`, each as long in its last axes as can be.
pub(crate) fn cache_sized_steps(shape: &Shape, values: usize) -> Shape {
    let (mut steps, mut left) = (*shape, values);
    for step in steps.iter_mut().rev() {
        *step = (*step).clamp(1, left.max(1));
        left /= *step;
    }
    steps
}
