//! Copies, fills, transpositions and conversions.

use anyhow::Result;
use proptest::collection::vec;
use proptest::prelude::{Strategy, any};
use proptest::sample::select;
use windrow_core::Scheduler;
use windrow_kernels::{Stores, Transfer};

use crate::bounded::Bounded;
use crate::case::{Arithmetic, Fixture, Mode, Work};
use crate::dataset::{point, vary};
use crate::env::Env;
use crate::registry::Registry;
use crate::tensors::{Array, Kind, Stored, Strides};

#[derive(Debug, Default)]
struct Params {
    kinds: [Kind; 2],
    strides: [Strides; 2],
    shape: Vec<usize>,
    /// So many of the source's last axes repeat one element.
    repeated: usize,
    /// Whether codes have one scale on both sides.
    same_scale: bool,
    streamed: bool,
}

pub(crate) fn register(registry: &mut Registry) {
    use Kind::*;
    use Strides::*;
    registry.kernels(Transfer::VARIANTS, Transferred::set_up, |cases| {
        let sizes = || vary!(kinds in [U8, F16, F32, I64].map(|kind| [kind; 2]));
        let mixed =
            || vary!(kinds in [[Qu8, F32], [F32, F16], [Qi8, Qi16]]) * point!(same_scale = true);
        let widths = || vary!(shape in [1, 2, 3, 5, 9, 16, 17, 70, 1100].map(|it| vec![3, it]));
        let parts = point!(strides = [NchwPart; 2]) * vary!(repeated in [0, 1]);
        cases.precommit("rows", (sizes() + mixed()) * parts * widths());
        let layouts = || vary!(strides in [[Nchw, Nhwc], [Nhwc, Nchw]]);
        let images = vary!(shape in [vec![2, 3, 5, 7], vec![1, 16, 4, 4], vec![1, 70, 3, 91]]);
        cases.precommit("layout", (sizes() + mixed()) * layouts() * images);
        let pairs = Kind::REAL.into_iter().flat_map(|from| Kind::REAL.map(|to| [from, to]));
        let pairs = vary!(kinds in pairs.chain([[I32, F32], [U16, F32], [Qu8, F32]]));
        cases.precommit(
            "types",
            pairs * vary!(same_scale in [false, true]) * point!(shape = vec![301]),
        );
        let long = vary!(shape in [vec![2, 2048], vec![2, 2051]]) * point!(streamed = true);
        cases.precommit("streamed", (sizes() + mixed()) * point!(strides = [NchwPart; 2]) * long);
        cases.check("table", table);
        cases.random(|_| {
            let (kind, strides) = (select(&Kind::REAL), [Strides::any(), Strides::any()]);
            ([kind.clone(), kind], strides, vec(0..20usize, 0..4), 0..2usize, any::<[bool; 2]>())
                .prop_map(|(kinds, strides, shape, repeated, [same_scale, streamed])| Params {
                    kinds,
                    strides,
                    shape,
                    repeated,
                    same_scale,
                    streamed,
                })
        });
        let kinds = || vary!(kinds in [[F32, F32], [U8, U8], [F32, Qu8]]) + mixed();
        let orders = layouts() + vary!(strides in [[Nhwc, Nhwc], [NhwcPart, Nhwc]]);
        let pieces = vary!(shape in [vec![1, 64, 1, 64], vec![1, 3, 1, 1024]]);
        cases.benchmark(Mode::Precommit, "speed", kinds() * orders * pieces);
    });
}

/// Every byte is looked up, and codes from all over 16 bits, in rows that are short, ragged and whole.
fn table(kernel: Transfer, env: &mut Env) -> Result<()> {
    let bytes: [u8; 256] = std::array::from_fn(|_| env.random.u8(..));
    let shorts: [u16; 1 << 16] = std::array::from_fn(|_| env.random.u16(..));
    let rows =
        [([90, 3], Stores::Cached), ([4, 77], Stores::Streamed), ([1, 256], Stores::Streamed)];
    for (kind, apart) in [(Kind::U8, 1), (Kind::U16, 253)] {
        for (shape, stores) in rows {
            let mut source = Stored::stale(env, kind, &shape, Strides::NchwPart, 1.0)?;
            source.fill((0..=255).cycle().map(|code| f64::from(code * apart)));
            let mut target = Stored::stale(env, kind, &shape, Strides::NchwPart, 1.0)?;
            target.view_mut().zip_planes([&source.view()], &|[from], to| match kind {
                Kind::U8 => kernel.translate(&bytes, from, to, stores),
                _ => kernel.translate_shorts(&shorts, from, to, stores),
            })?;
            target.expect_close(&source.array().map(|code| match kind {
                Kind::U8 => Bounded::exact(bytes[code as usize]),
                _ => Bounded::exact(shorts[code as usize]),
            }))?;
        }
    }
    Ok(())
}

struct Transferred {
    kernel: Transfer,
    source: Stored,
    target: Stored,
    stores: Stores,
}

impl Transferred {
    fn set_up(kernel: Transfer, params: &Params, env: &mut Env) -> Result<Self> {
        let Params { kinds, strides, shape, .. } = params;
        let mut own_shape = shape.clone();
        own_shape.iter_mut().rev().take(params.repeated).for_each(|size| *size = 1);
        let source = Stored::random(env, kinds[0], &own_shape, strides[0], 100.0)?;
        // Some values are beyond the codes of the target.
        let mut target = Stored::stale(env, kinds[1], shape, strides[1], 80.0)?;
        if params.same_scale && kinds.iter().all(|kind| kind.is_quantized()) {
            let zero_point = target.info().quantization().of_channel(0).1;
            target = target.quantized(source.info().quantization().of_channel(0).0, zero_point);
        }
        let stores = if params.streamed { Stores::Streamed } else { Stores::Cached };
        Ok(Self { kernel, source, target, stores })
    }
}

impl Fixture for Transferred {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        let mut target = self.target.view_mut();
        let source = self.source.view().broadcast(target.shape())?;
        Ok(target.zip_planes([&source], &|[from], to| self.kernel.run(from, to, self.stores))?)
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        let (values, quantized) = (self.source.array(), self.source.info().is_quantized());
        self.target.expect_close(&Array::from_fn(self.target.info().shape(), |index| {
            let value = Bounded::exact(*values.broadcast(index));
            if quantized { value.rounded(1.0) } else { value }
        }))
    }

    fn work(&self) -> Work {
        let [source, target] = [self.source.info(), self.target.info()];
        let bytes = source.data_type().size() + target.data_type().size();
        Work::new(Arithmetic::F32, target.elements(), bytes * target.elements())
    }
}
