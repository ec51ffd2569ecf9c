//! A symbol as a linear combination of known values and of free variables.

use super::Variable;
use super::equations::Column;
use super::recipe::Value;
use crate::field::{Element, Field};

/// Non-zero factors, in ascending order of what they multiply.
pub(super) type Sparse<K> = Vec<(K, Element)>;

pub(super) struct Tie {
    known: Sparse<Value>,
    free: Sparse<Variable>,
}

impl Tie {
    /// `free` is ascending.
    pub fn new(value: Option<Value>, free: impl Iterator<Item = (Variable, Element)>) -> Self {
        let mut free: Sparse<Variable> = free.collect();
        free.retain(|&(_, factor)| factor != 0);
        Self { known: value.map(|value| (value, 1)).into_iter().collect(), free }
    }

    pub fn len(&self) -> usize {
        self.known.len() + self.free.len()
    }

    pub fn known(&self) -> impl Iterator<Item = (Value, Element)> {
        self.known.iter().copied()
    }

    pub fn free(&self) -> impl Iterator<Item = Variable> {
        self.free.iter().map(|&(variable, _)| variable)
    }

    pub fn columns(&self) -> impl Iterator<Item = (Column, Element)> {
        let free = self.free.iter().map(|&(variable, factor)| (Column::Free(variable), factor));
        free.chain(self.known().map(|(value, factor)| (Column::Known(value), factor)))
    }

    /// The value that it equals, if it is no more than that.
    pub fn plain(&self) -> Option<Value> {
        if let ([(value, 1)], []) = (&self.known[..], &self.free[..]) { Some(*value) } else { None }
    }

    /// Puts `result` in the place of `variable`, and reports each free variable that this adds.
    pub fn substitute(
        &mut self,
        field: Field,
        variable: Variable,
        result: &Self,
        room: &mut Sparse<u32>,
        added: impl FnMut(Variable),
    ) {
        if let Ok(at) = self.free.binary_search_by_key(&variable, |&(free, _)| free) {
            let (_, factor) = self.free.remove(at);
            add_multiple(field, &mut self.known, factor, &result.known, room, drop);
            add_multiple(field, &mut self.free, factor, &result.free, room, added);
        }
    }
}

fn add_multiple(
    field: Field,
    sum: &mut Sparse<u32>,
    factor: Element,
    more: &[(u32, Element)],
    room: &mut Sparse<u32>,
    mut added: impl FnMut(u32),
) {
    if more.is_empty() {
        return;
    }
    room.clear();
    room.reserve(sum.len() + more.len());
    let mut at = 0;
    for &(key, entry) in more {
        while let Some(&before) = sum.get(at).filter(|&&(before, _)| before < key) {
            room.push(before);
            at += 1;
        }
        let mut total = field.mul(factor, entry);
        match sum.get(at) {
            Some(&(same, present)) if same == key => (total, at) = (total ^ present, at + 1),
            _ => added(key),
        }
        if total != 0 {
            room.push((key, total));
        }
    }
    room.extend_from_slice(&sum[at..]);
    sum.clone_from(room);
}
