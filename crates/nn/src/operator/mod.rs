//! The stages that every operator on tensors goes through.
//!
//! An operator's file holds a description, which implements [`Definition`], and a [`Routine`] that
//! does the work. Where configuring has nothing to decide they are one type. All that is common
//! happens here: counting operands, checking their types and sizes, and skipping empty work.

pub(crate) mod expect;
mod operands;
mod plan;
mod schema;

use std::any::Any;
use std::fmt::Debug;

use windrow_core::{
    Cpu, Error, Scheduler, TensorInfo, TensorView, TensorViewMut, WeightStore, Workspace,
};

pub use operands::Signature;
pub(crate) use operands::{Infos, Operands};
pub use plan::Plan;
pub use schema::manual;
pub(crate) use schema::{BackEnds, Schema, Slot, types};

/// The description of an operator on tensors. It is plain data, and does nothing by itself.
///
/// Its *inputs* come with each run. Its *weights*, if any, are packed once. Those that are optional
/// come last, and may be left out. `docs/operators.md` lists the operands of every operator.
pub trait Operator: Any + Debug + Send + Sync + sealed::Sealed {
    /// Describes output number `index` in its natural type, and in the layout of the input.
    fn output<'a>(
        &self,
        inputs: &[TensorInfo<'a>],
        weights: &[TensorInfo<'a>],
        index: usize,
    ) -> Result<TensorInfo<'a>, Error>;

    /// Says whether the operator can run on such operands, and if not, which is at fault.
    fn validate(&self, signature: Signature<'_>) -> Result<(), Error>;

    /// Validates, and picks the method that suits these operands. The plan runs other shapes too.
    fn configure(&self, cpu: Cpu, signature: Signature<'_>) -> Result<Plan, Error>;
}

mod sealed {
    pub trait Sealed {}
}

/// What an operator means. Its methods may rely on the operands that [`Self::SCHEMA`] promises.
pub(crate) trait Definition: Clone + Debug + Send + Sync + 'static {
    const SCHEMA: Schema;

    /// Checks the parameters, inputs and weights, and describes output number `index`.
    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        weights: Infos<'_, 'a>,
        index: usize,
    ) -> Result<TensorInfo<'a>, Error>;

    /// Checks an output against what was inferred for it.
    fn check_output(
        &self,
        argument: &'static str,
        found: &TensorInfo<'_>,
        inferred: &TensorInfo<'_>,
    ) -> Result<(), Error> {
        expect::shape(argument, found, inferred.shape())?;
        match Self::SCHEMA.is_of_indices(argument) {
            true => Ok(()),
            false => expect::same_kind(argument, found, inferred),
        }
    }

    /// Checks what inputs, weights and outputs demand of each other, once each is known to be right.
    fn check_together(&self, _operands: Operands<'_>) -> Result<(), Error> {
        Ok(())
    }

    /// Checks that a forced method can be configured. Unlike the others, it is not done at each run.
    fn check_method(&self, _operands: Operands<'_>) -> Result<(), Error> {
        Ok(())
    }
}

/// How an operator is computed. Its methods get validated operands, and some output has elements.
pub(crate) trait Routine: Debug + Send + Sync + 'static {
    /// The name of the algorithm, where there is a choice.
    fn method(&self) -> Option<&'static str> {
        None
    }

    /// Packs the weights.
    fn prepare(
        &mut self,
        _weights: &[TensorView<'_>],
        _store: &dyn WeightStore,
        _scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        Ok(())
    }

    /// The bytes that a run takes from its workspace.
    fn workspace_size(
        &self,
        _cpu: Cpu,
        _operands: Operands<'_>,
        _threads: usize,
    ) -> Result<usize, Error> {
        Ok(0)
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error>;

    /// Whether [`update`](Self::update) works on real numbers.
    fn can_update(&self) -> bool {
        false
    }

    /// Runs with `values` as the first input and the output, and `others` as the other inputs.
    fn update(
        &self,
        _values: TensorViewMut<'_>,
        _others: &[TensorView<'_>],
        _machine: Machine<'_>,
    ) -> Result<(), Error> {
        Err(Error::unmet("the operator", "be one that runs in place"))
    }
}

/// What one run has to work with.
pub(crate) struct Machine<'a> {
    pub(crate) cpu: Cpu,
    pub(crate) scheduler: &'a dyn Scheduler,
    pub(crate) workspace: Workspace<'a>,
}

impl Machine<'_> {
    /// The same, for one step of several. The step's part of the workspace comes back after it.
    pub(crate) fn reborrow(&mut self) -> Machine<'_> {
        Machine { cpu: self.cpu, scheduler: self.scheduler, workspace: self.workspace.reborrow() }
    }
}

/// The outputs of an operator that has exactly `N`.
pub(crate) fn all_of<'a, const N: usize>(
    outputs: &'a mut [TensorViewMut<'_>],
) -> Result<[TensorViewMut<'a>; N], Error> {
    let all: &mut [_; N] =
        outputs.try_into().or(Err(Error::unmet("the outputs", "all be given")))?;
    Ok(all.each_mut().map(TensorViewMut::reborrow))
}

/// Turns a description into its routine.
pub(crate) trait Configure: Definition {
    fn routine(&self, cpu: Cpu, operands: Operands<'_>) -> Result<Box<dyn Routine>, Error>;
}

impl<O: Definition + Routine> Configure for O {
    fn routine(&self, _: Cpu, _: Operands<'_>) -> Result<Box<dyn Routine>, Error> {
        Ok(Box::new(self.clone()))
    }
}

/// The part of a [`Definition`] that a plan needs at each run.
trait Validate: Debug + Send + Sync {
    fn check(&self, operands: Operands<'_>) -> Result<(), Error>;
}

impl<O: Definition> Validate for O {
    fn check(&self, operands: Operands<'_>) -> Result<(), Error> {
        let Operands { inputs, weights, outputs } = operands;
        O::SCHEMA.check_sources(inputs, weights)?;
        O::SCHEMA.check_outputs(outputs)?;
        outputs.iter().enumerate().try_for_each(|(index, found)| {
            let argument = O::SCHEMA.output_name(index)?;
            self.check_output(argument, &found, &self.infer(inputs, weights, index)?)
        })?;
        self.check_together(operands)
    }
}

impl<O: Configure> sealed::Sealed for O {}

impl<O: Configure> Operator for O {
    fn output<'a>(
        &self,
        inputs: &[TensorInfo<'a>],
        weights: &[TensorInfo<'a>],
        index: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let (inputs, weights) = (Infos::Described(inputs), Infos::Described(weights));
        O::SCHEMA.check_sources(inputs, weights)?;
        let argument = O::SCHEMA.output_name(index)?;
        let output = self.infer(inputs, weights, index)?;
        output.check(argument).map(|()| output)
    }

    fn validate(&self, signature: Signature<'_>) -> Result<(), Error> {
        self.check(signature.into())?;
        self.check_method(signature.into())
    }

    fn configure(&self, cpu: Cpu, signature: Signature<'_>) -> Result<Plan, Error> {
        self.validate(signature)?;
        let routine = self.routine(cpu, signature.into())?;
        Ok(Plan::new(cpu, Box::new(self.clone()), routine, signature))
    }
}

/// Exports the operators of a family, and lists them for the manual.
macro_rules! operators {
    ($($module:ident::$operator:ident),* $(,)?) => {
        $(pub use $module::$operator;)*
        pub(crate) const SCHEMAS: &[$crate::operator::Schema] =
            &[$(<$operator as $crate::operator::Definition>::SCHEMA),*];
    };
}
pub(crate) use operators;
