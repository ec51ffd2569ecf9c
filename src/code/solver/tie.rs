//! A symbol as a linear combination of known values and of free variables.

use super::Variable;
use super::equations::Column;
use super::recipe::Value;
use crate::field::{Element, Field};

/// Non-zero factors, in ascending order of what they multiply.
type Sparse<K> = Vec<(K, Element)>;

pub(super) struct Tie {
    known: Sparse<Value>,
    free: Sparse<Variable>,
}

impl Tie {
    pub fn new(value: Option<Value>, free: impl Iterator<Item = (Variable, Element)>) -> Self {
        let mut free: Sparse<Variable> = free.filter(|&(_, factor)| factor != 0).collect();
        free.sort_unstable();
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

    /// Puts `result` in the place of `variable`, and returns the free variables that this adds.
    pub fn substitute(&mut self, field: Field, variable: Variable, result: &Self) -> Vec<Variable> {
        let position = |free: &Sparse<Variable>, key| free.binary_search_by_key(&key, |&(v, _)| v);
        let Ok(at) = position(&self.free, variable) else { return Vec::new() };
        let (_, factor) = self.free.remove(at);
        let new = result.free().filter(|&free| position(&self.free, free).is_err()).collect();
        add_multiple(field, &mut self.known, factor, &result.known);
        add_multiple(field, &mut self.free, factor, &result.free);
        new
    }
}

fn add_multiple<K: Copy + Ord>(
    field: Field,
    sum: &mut Sparse<K>,
    factor: Element,
    more: &[(K, Element)],
) {
    if more.is_empty() {
        return;
    }
    let mut old =
        std::mem::replace(sum, Vec::with_capacity(sum.len() + more.len())).into_iter().peekable();
    for &(key, entry) in more {
        sum.extend(std::iter::from_fn(|| old.next_if(|&(before, _)| before < key)));
        let present = old.next_if(|&(same, _)| same == key).map_or(0, |(_, entry)| entry);
        sum.extend(
            Some((key, present ^ field.mul(factor, entry))).filter(|&(_, total)| total != 0),
        );
    }
    sum.extend(old);
}
