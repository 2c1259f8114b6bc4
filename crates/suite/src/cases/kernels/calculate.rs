//! The loops of arithmetic. The cases of the element-wise operators go through the functions.

use anyhow::Result;
use windrow_core::Scheduler;
use windrow_kernels::{Calculate, Operation, Stores};
use windrow_nn::elementwise::BinaryOp;

use crate::case::{Arithmetic, Fixture, Mode, Work};
use crate::dataset::{point, vary};
use crate::env::Env;
use crate::reference::elementwise::binary;
use crate::registry::Registry;
use crate::tensors::{Array, Kind, Stored, Strides};

#[derive(Debug, Default)]
struct Params {
    kind: Kind,
    columns: usize,
    /// Whether the second input has one value for each row.
    repeated: bool,
    streamed: bool,
}

pub(crate) fn register(registry: &mut Registry) {
    registry.kernels(Calculate::VARIANTS, Subtracted::set_up, |cases| {
        let kinds = || vary!(kind in [Kind::F32, Kind::F16, Kind::Qi8]);
        let cached = vary!(columns in [1, 3, 8, 15, 16, 33, 64, 131]);
        let streamed = vary!(columns in [128, 131]) * point!(streamed = true);
        cases.precommit("rows", kinds() * vary!(repeated in [false, true]) * (cached + streamed));
        cases.benchmark(Mode::Precommit, "speed", kinds() * point!(columns = 512));
    });
}

const ROWS: usize = 4;
const BOUNDS: (f32, f32) = (-2.0, 3.0);

struct Subtracted {
    kernel: Calculate,
    inputs: [Stored; 2],
    output: Stored,
    stores: Stores,
}

impl Subtracted {
    fn set_up(kernel: Calculate, params: &Params, env: &mut Env) -> Result<Self> {
        let &Params { kind, columns, repeated, streamed } = params;
        let left = Stored::random(env, kind, &[ROWS, columns], Strides::NchwPart, 3.0)?;
        let right = Stored::random(
            env,
            kind,
            &[ROWS, if repeated { 1 } else { columns }],
            Strides::Nchw,
            2.0,
        )?;
        let output = Stored::stale(env, kind, &[ROWS, columns], Strides::NchwPart, 4.0)?;
        let stores = if streamed { Stores::Streamed } else { Stores::Cached };
        Ok(Self { kernel, inputs: [left, right], output, stores })
    }
}

impl Fixture for Subtracted {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        let left = self.inputs[0].view();
        let right = self.inputs[1].view().broadcast(left.shape())?;
        Ok(self.output.view_mut().zip_planes([&left, &right], &|inputs, output| {
            let clip = windrow_nn::Activation::Clip { min: BOUNDS.0, max: BOUNDS.1 };
            self.kernel.binary(Operation::Sub, clip, inputs, output, self.stores)
        })?)
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        let [left, right] = self.inputs.each_ref().map(Stored::array);
        let at = |index: Vec<usize>| {
            let difference = binary(BinaryOp::Sub, left[&index], *right.broadcast(&index), None)?;
            Ok(difference.clamped(BOUNDS.0.into(), BOUNDS.1.into()))
        };
        let expected = Array::indices(&left.shape).map(at).collect::<Result<_>>()?;
        self.output.expect_close(&Array::new(&left.shape, expected))
    }

    fn work(&self) -> Work {
        let output = self.output.info();
        Work::new(
            Arithmetic::F32,
            output.elements(),
            3 * output.elements() * output.data_type().size(),
        )
    }
}
