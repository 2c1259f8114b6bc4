//! The graph that tracing makes: operators of `windrow-nn` and views, on values of known shapes.
//!
//! It folds constants and finds duplicate nodes as it grows. Each value counts its uses, starting
//! from the outputs, so a node that nothing needs is simply never reached.

mod arithmetic;
mod constant;
mod form;
mod op;
pub(crate) mod store;
mod value;
mod views;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use smallvec::SmallVec;
use windrow_core::{Element, TensorInfo};
use windrow_nn::Signature;

#[cfg(feature = "photos")]
pub(crate) use self::constant::copy;
pub(crate) use self::constant::{Constant, Held, Memory, Recipe, with_bytes};
pub(crate) use self::form::{Form, View};
pub(crate) use self::op::{Digest, Key, Known, Op};
pub(crate) use self::store::{Store, lock};
pub(crate) use self::value::Value;
pub(crate) use self::views::axis_among;
use crate::error::Traced;

/// The number of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Id(pub(crate) usize);

pub(crate) struct Node {
    pub(crate) op: Op,
    /// As they were when it was made. They may have been replaced since.
    operands: SmallVec<[Id; 3]>,
    /// They have consecutive numbers.
    pub(crate) outputs: std::ops::Range<usize>,
    /// The number of the model's node that it stands for.
    pub(crate) origin: usize,
    /// Of all its outputs.
    uses: Cell<usize>,
}

#[derive(Clone)]
pub(crate) enum Source {
    Input(usize),
    Constant(Constant),
    Node(Rc<Node>),
}

struct Entry {
    form: Form,
    key: Key,
    source: Source,
    uses: usize,
    replacement: Option<Id>,
}

/// What the outputs of a new node are.
pub(crate) enum Outputs {
    /// So many, as the operator infers them.
    Inferred(usize),
    Given(Vec<Form>),
}

pub(crate) struct Ir<'a> {
    pub(crate) store: &'a Store,
    values: RefCell<Vec<Entry>>,
    known: RefCell<HashMap<Key, Id>>,
    /// What new nodes stand for.
    pub(crate) origin: Cell<usize>,
}

impl<'a> Ir<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        Self { store, values: RefCell::default(), known: RefCell::default(), origin: Cell::new(0) }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.borrow().len()
    }

    /// The value that stands in the place of `id` now.
    pub(crate) fn value(&'a self, mut id: Id) -> Value<'a> {
        while let Some(replacement) = self.values.borrow()[id.0].replacement {
            id = replacement;
        }
        Value { ir: self, id }
    }

    fn push(&self, form: Form, key: Key, source: Source) -> Id {
        let mut values = self.values.borrow_mut();
        values.push(Entry { form, key, source, uses: 0, replacement: None });
        self.known.borrow_mut().insert(key, Id(values.len() - 1));
        Id(values.len() - 1)
    }

    fn find(&'a self, key: Key) -> Option<Value<'a>> {
        let id = self.known.borrow().get(&key).copied();
        id.map(|id| self.value(id))
    }

    pub(crate) fn input(&'a self, number: usize, form: Form) -> Value<'a> {
        let key = Digest::default().bytes(b"input").number(number as u64).key();
        self.value(self.push(form, key, Source::Input(number)))
    }

    pub(crate) fn constant(&'a self, constant: &Constant) -> Value<'a> {
        let (form, key) = (constant.form(), constant.key());
        self.find(key).unwrap_or_else(|| {
            self.value(self.push(form.clone(), key, Source::Constant(constant.clone())))
        })
    }

    pub(crate) fn literal<T: Element>(
        &'a self,
        values: &[T],
        shape: &[usize],
    ) -> Traced<Value<'a>> {
        Ok(self.constant(&Constant::of(values, shape)?))
    }

    /// Applies `op`, unless that has been done or can be done now.
    pub(crate) fn emit(
        &'a self,
        op: Op,
        operands: &[Value<'a>],
        outputs: Outputs,
    ) -> Traced<Vec<Value<'a>>> {
        let forms: SmallVec<[Form; 4]> = operands.iter().map(|operand| operand.form()).collect();
        let infos: SmallVec<[TensorInfo<'_>; 4]> = forms.iter().map(Form::info).collect();
        let mut digest = Digest::of_op(&op);
        operands.iter().for_each(|operand| _ = digest.number(operand.key().0));
        let (outputs, is_given) = match outputs {
            Outputs::Inferred(count) => (op.infer(&infos, count)?, false),
            Outputs::Given(forms) => (forms, true),
        };
        let outputs = Vec::from_iter(outputs.iter().map(Form::row_major));
        for form in &outputs {
            self.store.check_size(form.plain().size())?;
            digest.form(&form.info());
        }
        if let (Op::Nn { operator, weights }, true) = (&op, is_given) {
            let ((inputs, weights), written) = (
                infos.split_at(infos.len() - weights),
                Vec::from_iter(outputs.iter().map(Form::info)),
            );
            operator.validate(Signature::new(inputs, &written).with_weights(weights))?;
        }

        let base = digest.key();
        let keys = (0..outputs.len() as u64).map(|index| Key(base.0.wrapping_add(index)));
        if let Some(found) = keys.clone().map(|key| self.find(key)).collect() {
            return Ok(found);
        }
        let constants: Option<Vec<_>> = operands.iter().map(|operand| operand.constant()).collect();
        if let Some(operands) = constants.filter(|_| !matches!(op, Op::Seed(_))) {
            let results =
                Constant::derived(Recipe { op, operands, outputs }, keys.clone(), self.store)?;
            let values = Vec::from_iter(results.iter().map(|constant| self.constant(constant)));
            self.known.borrow_mut().extend(keys.zip(values.iter().map(|value| value.id)));
            return Ok(values);
        }
        let (first, operands) = (self.len(), operands.iter().map(|operand| operand.id).collect());
        let node = Rc::new(Node {
            op,
            operands,
            outputs: first..first + outputs.len(),
            origin: self.origin.get(),
            uses: Cell::new(0),
        });
        let push = |(form, key)| self.value(self.push(form, key, Source::Node(Rc::clone(&node))));
        Ok(outputs.into_iter().zip(keys).map(push).collect())
    }

    /// Counts a use more or less of `value`. A node uses its operands while it is used itself.
    pub(crate) fn count_use(&'a self, value: Value<'a>, change: isize) {
        let mut pending = vec![(value, change)];
        while let Some((value, change)) = pending.pop() {
            let uses = value.uses().wrapping_add_signed(change);
            self.values.borrow_mut()[value.id.0].uses = uses;
            let Some(node) = value.node() else { continue };
            let before = node.uses.replace(node.uses.get().wrapping_add_signed(change));
            if (before == 0) != (node.uses.get() == 0) {
                pending.extend(self.operands(&node).into_iter().map(|it| (it, change.signum())));
            }
        }
    }

    /// Makes all that use `old` use `new`, which has its form and does not depend on it.
    pub(crate) fn replace(&'a self, old: Value<'a>, new: Value<'a>) {
        let uses = old.uses() as isize;
        self.count_use(new, uses);
        self.count_use(old, -uses);
        self.values.borrow_mut()[old.id.0].replacement = Some(new.id);
    }

    pub(crate) fn operands(&'a self, node: &Node) -> SmallVec<[Value<'a>; 3]> {
        node.operands.iter().map(|&id| self.value(id)).collect()
    }

    /// The nodes that are used, in the model's order as far as each comes after those it needs.
    pub(crate) fn schedule(&'a self) -> Vec<Rc<Node>> {
        let own = |id: usize| {
            Value { ir: self, id: Id(id) }.node().filter(|node| node.outputs.start == id)
        };
        let mut pending =
            Vec::from_iter((0..self.len()).filter_map(own).filter(|node| node.uses.get() > 0));
        pending.sort_by_key(|node| std::cmp::Reverse((node.origin, node.outputs.start)));
        let (mut order, mut is_done) = (Vec::new(), vec![false; self.len()]);
        while let Some(node) = pending.pop() {
            let needed = self.operands(&node).into_iter().filter_map(Value::node);
            let missing = Vec::from_iter(needed.filter(|it| !is_done[it.outputs.start]));
            if !missing.is_empty() {
                pending.push(node);
                pending.extend(missing.into_iter().rev());
            } else if !std::mem::replace(&mut is_done[node.outputs.start], true) {
                order.push(node);
            }
        }
        order
    }
}
