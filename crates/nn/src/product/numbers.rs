//! Whether a product is done on real numbers or on codes.

use windrow_core::{Cpu, DataType, Error, Quantization, TensorInfo, TensorView, TypeSet};
use windrow_kernels::{Activation, Gemm, GemmFormat};

use crate::operator::types::{FLOATS, REAL};
use crate::operator::{Operands, expect};

const CODES: TypeSet = TypeSet::quantized(&[DataType::U8, DataType::I8]);
const SUMS: TypeSet = TypeSet::plain(&[DataType::I32]);

pub(crate) const WEIGHT_TYPES: TypeSet = REAL;
/// Plain integers are in the units of the sums: the input's scale times the weights'.
pub(crate) const BIAS_TYPES: TypeSet = FLOATS.and(SUMS).and(TypeSet::quantized(&[DataType::I32]));
/// Plain integers get the sums as they are.
pub(crate) const OUTPUT_TYPES: TypeSet = REAL.and(SUMS);

/// What the types of the operands allow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Numbers {
    /// If both factors are 8-bit codes, the greatest distance of a weight from its zero point.
    weight_reach: Option<usize>,
    /// Whether the output takes integer sums as they are.
    pub(super) raw: bool,
    /// Whether most of the input's codes should be near its zero point.
    small_codes: bool,
}

impl Numbers {
    const SYMMETRIC: usize = 128;
    const ANY: usize = 255;

    pub(crate) fn of(
        input: &TensorInfo<'_>,
        weights: &TensorInfo<'_>,
        output: &TensorInfo<'_>,
    ) -> Self {
        let reach = if is_symmetric(weights) { Self::SYMMETRIC } else { Self::ANY };
        let codes = CODES.contains(input.type_set().and(weights.type_set()));
        Self {
            weight_reach: codes.then_some(reach),
            raw: output.type_set() == SUMS,
            small_codes: false,
        }
    }

    /// For an operator whose operands are an input and a residual, weights and a bias.
    pub(crate) fn of_layer(
        Operands { inputs, weights, outputs }: Operands<'_>,
    ) -> Result<Self, Error> {
        let input = inputs.at(0)?;
        let below_zero = row_type(GemmFormat::U8, &input).quantization().of_channel(0).1;
        // A zero near the least code tells of a ReLU.
        let small_codes = below_zero <= Gemm::SMALL_ZERO_POINT.into();
        Ok(Self { small_codes, ..Self::of(&input, &weights.at(0)?, &outputs.at(0)?) })
    }

    /// For an input whose codes are mostly near its zero point, wherever that will be.
    pub(crate) fn with_small_codes(self) -> Self {
        Self { small_codes: true, ..self }
    }

    /// [`check`](Self::check) for such an operator.
    pub(crate) fn check_layer(operands: Operands<'_>, activation: Activation) -> Result<(), Error> {
        let Operands { inputs, weights, outputs } = operands;
        let bare = activation == Activation::Identity && inputs.len() == 1;
        Self::check([&inputs.at(0)?, &weights.at(0)?, &outputs.at(0)?], weights.get(1), bare)
    }

    /// Refuses integers where the operands give them no meaning. `bare` says that nothing but the
    /// bias is applied to the sums.
    pub(crate) fn check(
        [input, weights, output]: [&TensorInfo<'_>; 3],
        bias: Option<TensorInfo<'_>>,
        bare: bool,
    ) -> Result<(), Error> {
        let numbers = Self::of(input, weights, output);
        if numbers.raw && !(numbers.weight_reach.is_some() && bare) {
            let requirement = "not be plain i32, but for the bare sums of 8-bit quantised factors";
            return Err(Error::unmet("the output", requirement));
        }
        let expected = match (numbers.raw, input.is_quantized() && weights.is_quantized()) {
            (true, _) => SUMS,
            (false, true) => BIAS_TYPES,
            (false, false) => FLOATS.and(TypeSet::quantized(&[DataType::I32])),
        };
        bias.map_or(Ok(()), |bias| expect::types("the bias", &bias, expected))
    }

    /// Whether sums of `depth` products of codes are sure to fit so many `bits`, with their sign.
    pub(super) fn fit(&self, depth: usize, bits: u32) -> bool {
        self.weight_reach
            .is_some_and(|reach| depth.saturating_mul(Self::ANY * reach) < 1 << (bits - 1))
    }

    /// Whether the weights' codes are sure to fit `i16` after such a `growth`.
    pub(super) fn fit_shorts(&self, growth: f32) -> bool {
        self.weight_reach.is_some_and(|reach| reach as f32 * growth <= i16::MAX.into())
    }

    /// The fastest kernel. Sums that could overflow are done in `f32`, unless they are asked for.
    pub(super) fn kernel(&self, cpu: Cpu, depth: usize) -> Gemm {
        match self.weight_reach {
            _ if !self.raw && !self.fit(depth, 32) => Gemm::select(cpu, GemmFormat::F32),
            Some(Self::SYMMETRIC) if self.small_codes => Gemm::select_for_small_bytes(cpu),
            Some(Self::SYMMETRIC) => Gemm::select_for_bytes(cpu),
            _ => Gemm::select(cpu, GemmFormat::I16),
        }
    }

    /// Refuses weights that need more than those for which the kernel was chosen.
    pub(super) fn admit(&self, weights: &TensorInfo<'_>) -> Result<(), Error> {
        if self.weight_reach == Some(Self::SYMMETRIC) && !is_symmetric(weights) {
            return Err(Error::unmet("the weights", "be symmetric, as they were configured"));
        }
        Ok(())
    }
}

/// Whether every code less its zero point fits `i8`.
fn is_symmetric(weights: &TensorInfo<'_>) -> bool {
    let middle = if weights.data_type() == DataType::U8 { 128 } else { 0 };
    match weights.quantization() {
        Quantization::PerChannel { zero_points, .. } if !zero_points.is_empty() => {
            zero_points.iter().all(|&zero_point| zero_point == middle)
        }
        meaning => meaning.of_channel(0).1 == middle,
    }
}

/// The input as an algorithm sees it. An `exact` one gets codes, whose scale comes in later.
pub(super) fn as_factor<'a>(
    exact: bool,
    input: TensorView<'a>,
    output: &TensorInfo<'_>,
) -> Result<TensorView<'a>, Error> {
    if !exact {
        return expect::types("the output", output, REAL).map(|()| input);
    }
    expect::types("the input", &input, CODES)?;
    let zero_point = input.quantization().of_channel(0).1;
    input.reinterpret(input.data_type(), Quantization::PerTensor { scale: 1.0, zero_point })
}

/// A scalar of the type in which a kernel of `format` wants rows of `input`, with the same meaning.
pub(super) fn row_type(format: GemmFormat, input: &TensorInfo<'_>) -> TensorInfo<'static> {
    let zero_point = input.quantization().of_channel(0).1;
    let signed = zero_point - if input.data_type() == DataType::U8 { 128 } else { 0 };
    let codes = |data_type, zero_point| TensorInfo::new(data_type, []).quantized(1.0, zero_point);
    match format {
        GemmFormat::I16 => codes(DataType::I16, 0),
        GemmFormat::U8 => codes(DataType::U8, signed + 128),
        GemmFormat::I8 => codes(DataType::I8, signed),
        _ => TensorInfo::new(DataType::F32, []),
    }
}

/// About how many multiply-adds a kernel does in a cycle: two vectors' worth.
pub(super) fn rate(kernel: &Gemm) -> f32 {
    // One that surveys its rows has no dot product, and spends a third of its time on widening.
    let share = if kernel.surveys() { 2.0 / 3.0 } else { 1.0 };
    share * (kernel.n_step().min(32) * kernel.k_step()) as f32
}
