//! Runs a program's steps on rows whose places are known.
//!
//! `unsafe` is here to hand [`Dot`] its raw pointers.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::slice;

use super::arithmetic::{Arithmetic, Gf8, Gf16, Xor};
use super::dot::Dot;
use super::program::{Operation, Row, Step, Term};
use super::scene::{Scene, Source};
use super::vector::{Task, Vector};
use crate::field::Field;

/// Runs the scene's program, and returns whether every comparison held. With `uncached`, settled
/// targets bypass the cache. `found` is working space.
pub(super) fn run(scene: Scene<'_>, uncached: bool, found: &mut Vec<Source>) -> bool {
    let program = scene.program();
    let (terms, targets) = (&program.terms, &program.targets);
    program.kernel.dispatch(Runner { scene, uncached, found, terms, targets })
}

struct Runner<'a> {
    scene: Scene<'a>,
    uncached: bool,
    found: &'a mut Vec<Source>,
    /// Of the steps that are still to run.
    terms: &'a [Term],
    targets: &'a [Row],
}

impl Task for Runner<'_> {
    type Output = bool;

    fn run<V: Vector, const UNROLL: usize>(self, vector: V) -> bool {
        match self.scene.program().field {
            Field::Gf8 => self.steps::<V, Gf8, UNROLL>(vector),
            Field::Gf16 => self.steps::<V, Gf16, UNROLL>(vector),
        }
    }
}

impl Runner<'_> {
    fn steps<V: Vector, A: Arithmetic, const U: usize>(mut self, vector: V) -> bool {
        let alike = |a: &Step, b: &Step| (a.operation, a.targets) == (b.operation, b.targets);
        let mut equal = true;
        for steps in self.scene.program().steps.chunk_by(alike) {
            match (steps[0].operation, steps[0].targets) {
                (Operation::Compare, _) => equal &= self.compare(steps.len()),
                (Operation::Sum, _) => self.batch::<V, Xor, 1, U>(vector, steps),
                (Operation::Dot, 1) => self.batch::<V, A, 1, U>(vector, steps),
                (Operation::Dot, 2) => self.batch::<V, A, 2, U>(vector, steps),
                (Operation::Dot, 3) => self.batch::<V, A, 3, U>(vector, steps),
                (Operation::Dot, _) => self.batch::<V, A, 4, U>(vector, steps),
            }
        }
        if self.uncached {
            vector.fence();
        }
        equal
    }

    fn compare(&mut self, steps: usize) -> bool {
        let (scene, terms);
        (scene, (terms, self.terms)) = (self.scene, self.terms.split_at(2 * steps));
        // SAFETY: the scene vouches for its program's rows.
        let bytes =
            |term: &Term| unsafe { slice::from_raw_parts(scene.source(term).bytes, scene.len()) };
        terms.as_chunks().0.iter().all(|[a, b]| bytes(a) == bytes(b))
    }

    fn batch<V: Vector, A: Arithmetic, const M: usize, const U: usize>(
        &mut self,
        vector: V,
        steps: &[Step],
    ) {
        vector.enable(Batch::<V, A, M, U> { runner: self, vector, steps, arithmetic: PhantomData });
    }
}

/// Consecutive steps of `M` targets. They share a call, which with short rows costs as much as a
/// step. A closure would not do: the compiler may leave its shim outside the instruction set.
struct Batch<'a, 'r, V, A, const M: usize, const U: usize> {
    runner: &'a mut Runner<'r>,
    vector: V,
    steps: &'a [Step],
    arithmetic: PhantomData<A>,
}

impl<V: Vector, A: Arithmetic, const M: usize, const U: usize> pulp::NullaryFnOnce
    for Batch<'_, '_, V, A, M, U>
{
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self { runner, vector, steps, .. } = self;
        let Runner { scene, uncached, terms: mut all_terms, targets: mut all_rows, .. } = *runner;
        for step in steps {
            let (terms, rows);
            (terms, all_terms) = all_terms.split_at(step.sources as usize);
            (rows, all_rows) = all_rows.split_at(M);
            let mut targets = [std::ptr::null_mut(); M];
            for (target, &row) in targets.iter_mut().zip(rows) {
                *target = scene.target(row);
            }
            let uncached = if uncached { step.settled } else { 0 };
            // SAFETY: this is a step of the scene's program, dispatched on its kernel and field. No
            // step touches a settled target again before the fence.
            unsafe { Dot { vector, scene, terms, targets, uncached }.run::<A, U>(runner.found) }
        }
        (runner.terms, runner.targets) = (all_terms, all_rows);
    }
}
