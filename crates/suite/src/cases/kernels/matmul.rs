//! Matrix multiplication and its packing.

use std::ops::Range;

use anyhow::{Context, Result};
use proptest::prelude::{Strategy, any};
use windrow_core::Scheduler;
use windrow_kernels::{Activation, Combine, Matmul, WeightFormat};

use crate::case::{Arithmetic, Fixture, Mode, Work};
use crate::cases::epilogue::{COMBINES, UNCLAMPED};
use crate::cases::inputs::Input;
use crate::cases::refusal::refuses;
use crate::cases::weights::{Storage, StoredWeights, allowed_depth};
use crate::dataset::{Dataset, around, point, vary};
use crate::env::Env;
use crate::memory::{BEYOND_CACHE, Guarded, Operand};
use crate::reference::activation::ACTIVATIONS;
use crate::reference::matmul::{Finish, multiply};
use crate::registry::{Registry, Subject};

#[derive(Clone, Debug)]
struct Params {
    m: usize,
    n: usize,
    k: usize,
    /// The elements between the rows of every operand.
    gap: usize,
    transposed: bool,
    bias: bool,
    input: Input,
    codes: Option<u8>,
    activation: Activation,
    combine: Combine,
    clamp: (f32, f32),
    /// Runs on enough copies of the weights that they come from memory.
    cold: bool,
}

impl Default for Params {
    fn default() -> Self {
        let Finish { activation, combine, clamp } = Finish::NONE;
        let (input, codes) = (Input::Uniform, None);
        let (gap, transposed, bias, cold) = (0, false, true, false);
        Self {
            m: 0,
            n: 0,
            k: 0,
            gap,
            transposed,
            bias,
            input,
            codes,
            activation,
            combine,
            clamp,
            cold,
        }
    }
}

pub(crate) fn register(registry: &mut Registry) {
    registry.kernels(Matmul::variants(), Product::set_up, |cases| {
        validations(cases);
        cases.random(random_params);
        cases.check("refusals", refusals);

        let streamed = vary!(m in [1, 4]) * point!(n = 512, k = 4096, cold = true);
        cases.benchmark(Mode::Precommit, "speed", streamed + point!(m = 192, n = 256, k = 2048));
        // The down projection of Llama 3.2 1B, and Q of Llama 3.1 8B.
        let layers = point!(n = 2048, k = 8192) + point!(n = 4096, k = 4096);
        cases.benchmark(Mode::Nightly, "llama", vary!(m in [1, 33]) * layers);
    });
}

fn validations(cases: &mut Subject<'_, Matmul, Params, Product>) {
    let (m_step, n_step) = (cases.target.m_step(), cases.target.n_step());
    let format = cases.target.rhs_format();
    let depths = |depths: &[usize]| vary!(k in depths.iter().map(|&k| allowed_depth(format, k)));
    let tiles = || vary!(m in around(m_step)) * vary!(n in around(n_step));
    let all_depths = || depths(&[1, 3, 7, 8, 9, 16, 31, 32, 33, 64, 127, 257, 515]);
    // One row often has code of its own, and seven are strips of four, two and one.
    let small = || vary!(m in [1, 7]) * point!(n = n_step + 5);
    let ragged = || small() * depths(&[67]);

    cases.precommit("tile", tiles() * depths(&[35]));
    cases.precommit("rows", vary!(m in 2..m_step.min(18)) * point!(n = 19) * depths(&[35]));
    cases.precommit("depth", small() * all_depths());
    // Deep enough to be cut up for the cache, in the formats with the longest blocks too.
    cases.precommit("deep", point!(m = 9, n = 3) * depths(&[4352]));
    if matches!(format, WeightFormat::Q4_0 | WeightFormat::Q6_K) {
        // AVX2 lays these out in another way from a depth of 2,048 on, in strips of up to eight rows.
        let heights = vary!(m in (1..=9).chain([17, m_step + 1])) * point!(n = 3, k = 2048);
        cases.precommit("deep", heights + small() * depths(&[2020, 2080]));
        let inputs = vary!(input in Input::EXTREME);
        cases.precommit("deep", inputs * point!(m = 2, n = 3, k = 2048, bias = false));
        cases.precommit("deep", saturating() * point!(m = 1, n = 1, k = 2048));
    }
    cases.nightly("grid", tiles() * all_depths() * vary!(gap in [0, 3]));
    cases.nightly("every_height", vary!(m in 1..=2 * m_step) * point!(n = 50) * depths(&[300]));

    let strided = || ragged() * vary!(gap in [1, 7]).zip(vary!(bias in [true, false]));
    cases.precommit("strides", strided());
    if format.is_float() || format.is_per_channel() {
        let dense = vary!(n in around(n_step)).zip(vary!(k in around(32))) * point!(m = 2);
        cases.precommit("strides", (strided() + dense) * point!(transposed = true));
    }

    let clamps = vary!(clamp in { "relu" => (0.0, f32::INFINITY), "band" => (-0.5, 0.25) });
    let fused = vary!(activation in ACTIVATIONS) * vary!(combine in COMBINES);
    let everything = point!(activation = Activation::Silu, combine = Combine::Add, gap = 3)
        * vary!(clamp in { "band" => (-0.5, 0.25) });
    cases.precommit("epilogue", ragged() * (clamps + everything));
    cases.precommit("epilogue", point!(m = 2, n = n_step + 5) * depths(&[35]) * fused);

    cases.precommit("inputs", ragged() * vary!(input in Input::EXTREME) * point!(bias = false));
    cases.precommit(
        "inputs",
        ragged() * point!(input = Input::Nan) * vary!(clamp in { "unit" => (0.0, 1.0) }),
    );
    if !format.is_float() {
        cases.precommit("saturation", vary!(m in [1, 7]) * point!(n = 3, k = 256) * saturating());
        if format.is_per_channel() {
            let deepest = point!(m = 1, n = 1, k = Matmul::MAX_PER_CHANNEL_DEPTH);
            cases.precommit("saturation", deepest * codes() * point!(input = Input::Highest));
        }
    }
}

/// The lowest and the highest code of every format, signed or offset.
fn codes() -> Dataset<Params> {
    vary!(codes in {
        "00" => Some(0), "77" => Some(0x77), "7f" => Some(0x7f),
        "80" => Some(0x80), "88" => Some(0x88), "ff" => Some(0xff),
    })
}

fn saturating() -> Dataset<Params> {
    codes() * vary!(input in [Input::Highest, Input::Lowest, Input::Saturating])
}

fn random_params(kernel: Matmul) -> impl Strategy<Value = Params> {
    let sizes = (1..2 * kernel.m_step(), 1..3 * kernel.n_step(), 1..300usize, 0..9usize);
    (sizes, 0..COMBINES.len(), any::<bool>()).prop_map(move |((m, n, k, gap), combine, clamped)| {
        let (k, combine) = (allowed_depth(kernel.rhs_format(), k), COMBINES[combine]);
        let clamp = if clamped { (-1.0, 0.5) } else { UNCLAMPED };
        Params { m, n, k, gap, combine, clamp, ..Params::default() }
    })
}

struct Product {
    kernel: Matmul,
    params: Params,
    finish: Finish,
    input: Operand,
    weights: StoredWeights,
    lhs: Guarded<u8>,
    /// One or more copies of the packed weights.
    rhs: Guarded<u8>,
    before: Vec<f32>,
    output: Operand,
}

impl Product {
    fn set_up(kernel: Matmul, params: &Params, env: &mut Env) -> Result<Self> {
        let Params { m, n, k, gap, transposed, bias, activation, combine, clamp, .. } = *params;
        let input = params.input.generate(m, k, env);
        let input = env.matrix(&input, k, gap)?;
        let mut lhs = env.stale(kernel.packed_lhs_size(m, k))?;
        kernel.pack_lhs(input.view(), &mut lhs)?;

        let storage = Storage { transposed, gap, bias, fill: params.codes };
        let weights = StoredWeights::random(kernel.rhs_format(), n, k, storage, env)?;
        let size = kernel.packed_rhs_size(n, k);
        let mut rhs =
            env.stale(if params.cold { BEYOND_CACHE.next_multiple_of(size) } else { size })?;
        kernel.pack_rhs(&weights.view()?, &mut rhs[..size])?;
        (size..rhs.len()).step_by(size).for_each(|copy| rhs.copy_within(..size, copy));

        let finish = Finish { activation, combine, clamp };
        let before = finish.initial_output(m * n, env);
        let output = env.matrix(&before, n, gap)?;
        Ok(Self {
            kernel,
            params: params.clone(),
            finish,
            input,
            weights,
            lhs,
            rhs,
            before,
            output,
        })
    }

    /// Computes one part afresh: it must get the bits of the `whole`, and the rest stay as it was.
    fn check_part(
        &mut self,
        lhs: &[u8],
        rhs: &[u8],
        (rows, columns): (Range<usize>, Range<usize>),
        whole: &[f32],
    ) -> Result<()> {
        let Params { n, k, .. } = self.params;
        let mut expected = self.before.clone();
        for row in rows.clone() {
            let part = row * n + columns.start..row * n + columns.end;
            expected[part.clone()].copy_from_slice(&whole[part]);
        }
        self.output.fill(&self.before);
        let mut output = self.output.view_mut();
        let part = output.part(rows.clone(), columns.clone());
        self.kernel.run(k, lhs, rhs, part, self.finish.epilogue())?;
        let context = || format!("computing only rows {rows:?}, columns {columns:?}");
        self.output.expect_bits(&expected).with_context(context)
    }

    /// The first and last tiles, cut out of the packed operands at the published offsets.
    fn check_tiles(&mut self, whole: &[f32], env: &Env) -> Result<()> {
        let (kernel, Params { m, n, k, .. }) = (self.kernel, self.params.clone());
        let ends = |len: usize, step: usize| [0..step.min(len), (len - 1) / step * step..len];
        for (rows, columns) in ends(m, kernel.m_step()).into_iter().zip(ends(n, kernel.n_step())) {
            let lhs = kernel.packed_lhs_size(rows.start, k)..kernel.packed_lhs_size(rows.end, k);
            let rhs =
                kernel.packed_rhs_size(columns.start, k)..kernel.packed_rhs_size(columns.end, k);
            let (lhs, rhs) = (env.buffer(&self.lhs[lhs])?, env.buffer(&self.rhs[rhs])?);
            self.check_part(&lhs, &rhs, (rows, columns), whole)?;
        }
        Ok(())
    }

    /// The last row alone, and then with other rows than before, against weights packed in part.
    fn check_regrouped(&mut self, whole: &[f32], env: &mut Env) -> Result<()> {
        let (kernel, Params { m, n, k, .. }) = (self.kernel, self.params.clone());
        let columns = env.random.usize(..n.div_ceil(kernel.n_step())) * kernel.n_step()..n;
        let mut rhs = env.stale(kernel.packed_rhs_size(columns.len(), k))?;
        kernel.pack_rhs(&self.weights.view()?.part(columns.clone()), &mut rhs)?;
        for rows in [m - 1..m, env.random.usize(..m)..m] {
            let mut lhs = env.stale(kernel.packed_lhs_size(rows.len(), k))?;
            kernel.pack_lhs(self.input.band(rows.clone()), &mut lhs)?;
            self.check_part(&lhs, &rhs, (rows, columns.clone()), whole)?;
        }
        Ok(())
    }
}

impl Fixture for Product {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        let Params { n, k, .. } = self.params;
        for rhs in self.rhs.chunks(self.kernel.packed_rhs_size(n, k)) {
            self.kernel.run(k, &self.lhs, rhs, self.output.view_mut(), self.finish.epilogue())?;
        }
        Ok(())
    }

    fn check(&mut self, env: &mut Env) -> Result<()> {
        let (input, weights) = (self.input.values()?, self.weights.decode());
        let products = multiply(self.kernel.lhs_format(), &input, &weights, &self.weights.bias)?;
        self.output.expect_close(&self.finish.apply(&products, &self.before)?)?;

        let whole = self.output.values()?;
        self.check_tiles(&whole, env)?;
        self.check_regrouped(&whole, env)
    }

    fn work(&self) -> Work {
        let Params { m, n, k, .. } = self.params;
        let copies = self.rhs.len() / self.kernel.packed_rhs_size(n, k);
        let bytes = self.rhs.len() + self.lhs.len() + 4 * m * n;
        Work::new(arithmetic_of(self.kernel), 2 * m * n * k * copies, bytes)
    }
}

pub(crate) fn arithmetic_of(kernel: Matmul) -> Arithmetic {
    if kernel.rhs_format().is_float() { Arithmetic::F32 } else { Arithmetic::Int8 }
}

fn refusals(kernel: Matmul, env: &mut Env) -> Result<()> {
    let params = Params { m: 2, n: 3, k: 256, ..Params::default() };
    let Product { input, weights, mut lhs, mut rhs, mut output, .. } =
        Product::set_up(kernel, &params, env)?;
    refuses(kernel.pack_lhs(input.view(), &mut lhs[1..]), "packed activations")?;
    refuses(kernel.pack_rhs(&weights.view()?, &mut rhs[1..]), "packed weights")?;
    let mut run = |lhs, rhs, clamp| {
        kernel.run(
            params.k,
            lhs,
            rhs,
            output.view_mut(),
            Finish { clamp, ..Finish::NONE }.epilogue(),
        )
    };
    refuses(run(&lhs[1..], &rhs, UNCLAMPED), "packed activations")?;
    refuses(run(&lhs, &rhs[1..], UNCLAMPED), "packed weights")?;
    refuses(run(&lhs, &rhs, (1.0, 0.0)), "clamp")?;
    refuses(run(&lhs, &rhs, (f32::NAN, 0.0)), "clamp")
}
