//! Products of two matrices that both come with each run.

use windrow_core::{
    Cpu, Error, MAX_RANK, Quantization, Shape, TensorInfo, TensorView, TensorViewMut, Workspace,
};
use windrow_kernels::Activation;

use super::batch::{self, Batch};
use crate::operator::{
    BackEnds, Definition, Infos, Machine, Operands, Routine, Schema, Slot, expect, types,
};
use crate::product::{
    self, Algorithm, Bias, Channels, Filter, Finish, Indirect, Numbers, OUTPUT_TYPES, Source,
};

/// Computes `activation(alpha × A × B + beta × C)`, where A and B may be transposed first.
///
/// It is both GEMM and NumPy's `matmul`: axes before the last two are a batch and broadcast, and a
/// factor with one axis is a row of A or a column of B, which the output lacks. B is packed at each
/// run, so for a constant one [`FullyConnected`](super::FullyConnected) is faster.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct MatMul {
    /// The factor of the product.
    pub alpha: f32,
    /// The factor of C. If it is zero, C is not read.
    pub beta: f32,
    /// Whether the last two axes of A, and of B, are exchanged.
    pub transposed: [bool; 2],
    /// What is applied last.
    pub activation: Activation,
}

impl Default for MatMul {
    fn default() -> Self {
        Self { alpha: 1.0, beta: 1.0, transposed: [false; 2], activation: Activation::Identity }
    }
}

impl MatMul {
    /// Sets the factors of the product and of C.
    #[must_use]
    pub fn scaled(self, alpha: f32, beta: f32) -> Self {
        Self { alpha, beta, ..self }
    }

    /// Says which of A and B are transposed.
    #[must_use]
    pub fn transposing(self, a: bool, b: bool) -> Self {
        Self { transposed: [a, b], ..self }
    }

    /// Applies `activation` to the result.
    #[must_use]
    pub fn activated(self, activation: Activation) -> Self {
        Self { activation, ..self }
    }

    /// The axis of a `factor` that is summed over, and the other of its matrices, if it has one.
    fn axes(&self, factor: usize, rank: usize) -> (usize, Option<usize>) {
        match rank.checked_sub(2) {
            None => (0, None),
            Some(first) if self.transposed[factor] == (factor == 0) => (first, Some(first + 1)),
            Some(first) => (first + 1, Some(first)),
        }
    }

    fn sizes(&self, a: &TensorInfo<'_>, b: &TensorInfo<'_>) -> Result<Sizes, Error> {
        expect::rank_within("the matrix A", a, 1, MAX_RANK)?;
        expect::rank_within("the matrix B", b, 1, MAX_RANK)?;
        let ((depth, rows), (inner, columns)) = (self.axes(0, a.rank()), self.axes(1, b.rank()));
        expect::size("the matrix B", b, inner, a.shape()[depth])?;
        if b.quantization().channel_axis().is_some_and(|axis| Some(axis) != columns) {
            return Err(Error::unmet("the matrix B", "have its scales along the output's columns"));
        }
        let [left, right] = [a, b].map(|it| &it.shape()[..it.rank().saturating_sub(2)]);
        let batch = expect::broadcast("the matrix B", right, left)?;
        let missing = std::iter::repeat_n(1, batch.len() - right.len());
        Ok(Sizes {
            batch,
            right: Shape::collect(missing.chain(right.iter().copied()))?,
            rows: rows.map(|axis| a.shape()[axis]),
            depth: a.shape()[depth],
            columns: columns.map(|axis| b.shape()[axis]),
        })
    }

    /// A `factor` as `[…, rows or columns, depth]`.
    fn by_depth<'a>(&self, factor: usize, view: TensorView<'a>) -> Result<TensorView<'a>, Error> {
        match self.axes(factor, view.rank()) {
            (_, None) => view.reshape(&[1, view.elements()]),
            (depth, _) => view.move_axis(depth, view.rank() - 1),
        }
    }
}

struct Sizes {
    batch: Shape,
    /// The batch of B, with as many axes.
    right: Shape,
    rows: Option<usize>,
    depth: usize,
    columns: Option<usize>,
}

impl Sizes {
    /// The batch with matrices of a row for each of the output's, and of so many `columns`.
    fn matrices(&self, columns: usize) -> Result<Shape, Error> {
        Shape::collect(self.batch.iter().copied().chain([self.rows.unwrap_or(1), columns]))
    }

    fn algorithm(&self, cpu: Cpu, groups: usize, numbers: Numbers) -> Indirect {
        Indirect::new(
            cpu,
            Filter::pointwise(groups, self.depth, self.columns.unwrap_or(1)),
            numbers,
        )
    }
}

impl Definition for MatMul {
    const SCHEMA: Schema = Schema {
        name: "MatMul",
        summary: "GEMM and batched, broadcast matmul: `activation(alpha × A × B + beta × C)`.",
        inputs: &[
            Slot::new("the matrix A", "[…, M, K]", types::REAL),
            Slot::new("the matrix B", "[…, K, N]", types::REAL).per_channel(),
            Slot::new("the matrix C", "broadcasts to the output's", types::REAL).optional(),
        ],
        weights: &[],
        outputs: &[Slot::new("the output", "[…, M, N]", OUTPUT_TYPES)],
        fastest_on: "a row-major A and output",
        back_ends: BackEnds::VectorsAndInt8,
    };

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        expect::value("alpha", self.alpha, self.alpha.is_finite(), "be finite")?;
        expect::value("beta", self.beta, self.beta.is_finite(), "be finite")?;
        self.activation.check()?;
        let Sizes { batch, rows, columns, .. } = self.sizes(&inputs.at(0)?, &inputs.at(1)?)?;
        let shape = Shape::collect(batch.iter().copied().chain(rows).chain(columns))?;
        if let Some(addend) = inputs.get(2)
            && expect::broadcast("the matrix C", addend.shape(), &shape)? != shape
        {
            return Err(Error::unmet("the matrix C", "broadcast to the shape of the output"));
        }
        Ok(inputs.at(0)?.with_shape(shape))
    }

    fn check_output(
        &self,
        argument: &'static str,
        found: &TensorInfo<'_>,
        inferred: &TensorInfo<'_>,
    ) -> Result<(), Error> {
        expect::shape(argument, found, inferred.shape())
    }

    fn check_together(&self, Operands { inputs, outputs, .. }: Operands<'_>) -> Result<(), Error> {
        let bare =
            self.alpha == 1.0 && self.activation == Activation::Identity && inputs.len() == 2;
        Numbers::check([&inputs.at(0)?, &inputs.at(1)?, &outputs.at(0)?], None, bare)
    }
}

/// Packs the matrices `[…, N, K]`, one index of the outer axes at a time if they cannot be merged.
fn pack(
    algorithm: &dyn Fn(usize) -> Indirect,
    matrices: Source<'_>,
    packed: &mut [u8],
    mut machine: Machine<'_>,
) -> Result<(), Error> {
    let [batch @ .., columns, depth] = &matrices.elements.shape()[..] else { return Ok(()) };
    let groups = batch.iter().product();
    if let Ok(elements) = matrices.elements.reshape(&[groups, *columns, 1, 1, 1, *depth]) {
        return algorithm(groups).pack(matrices.with(elements), packed, machine);
    }
    let size = packed.len() / batch[0];
    (0..batch[0]).try_for_each(|index| {
        let part = matrices.with(matrices.elements.select(0, index)?);
        pack(algorithm, part, &mut packed[index * size..][..size], machine.reborrow())
    })
}

impl Routine for MatMul {
    fn workspace_size(
        &self,
        cpu: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let (a, b) = (operands.inputs.at(0)?, operands.inputs.at(1)?);
        let (sizes, numbers) = (self.sizes(&a, &b)?, Numbers::of(&a, &b, &operands.outputs.at(0)?));
        let algorithm = sizes.algorithm(cpu, sizes.right.elements(), numbers);
        let output = batch::extent(&sizes.matrices(sizes.columns.unwrap_or(1))?, &sizes.right);
        let scratch = product::workspace_size(&algorithm, output, threads);
        let scratch = scratch.max(algorithm.packing_workspace_size(threads));
        Ok(Workspace::size_for::<u8>(algorithm.packed_size()).saturating_add(scratch))
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        mut machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (a, b, output, cpu) = (inputs[0], inputs[1], outputs[0].reborrow(), machine.cpu);
        let (sizes, numbers) = (self.sizes(&a, &b)?, Numbers::of(&a, &b, &output));
        let algorithm = |groups| sizes.algorithm(cpu, groups, numbers);
        let packed = machine.workspace.take(algorithm(sizes.right.elements()).packed_size())?;
        pack(&algorithm, Source::new(b, |all| self.by_depth(1, all))?, packed, machine.reborrow())?;

        let single = [b.quantization().of_channel(0).0];
        let scales = match b.quantization() {
            Quantization::PerChannel { scales, .. } => scales,
            _ => &single,
        };
        let channels = Channels { scales: scales.into(), bias: Bias::None };
        let finish = Finish {
            channels: &channels,
            alpha: self.alpha,
            beta: self.beta,
            activation: self.activation,
        };
        let shape = sizes.matrices(sizes.columns.unwrap_or(1))?;
        let addend = inputs.get(2).filter(|_| self.beta != 0.0);
        let batch = Batch {
            input: self.by_depth(0, a)?.broadcast(&sizes.matrices(sizes.depth)?)?,
            residual: addend.map(|it| it.broadcast(output.shape())?.reshape(&shape)).transpose()?,
            output: output.reshape(&shape)?,
        };
        batch.multiply(&sizes.right, 0, &mut |tensors, first| {
            let (algorithm, packed) =
                (algorithm(tensors.output.shape()[4]), &packed[algorithm(first).packed_size()..]);
            product::run(&algorithm, (packed, None), finish, tensors, machine.reborrow())
        })
    }
}
