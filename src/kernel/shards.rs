//! The buffers of a call on whole shards, with less to do than [`Buffers`] has.
//!
//! On shards of 1 KiB, binding buffers takes as long as the arithmetic unless it is this plain.
//! `unsafe` is here because shards become raw pointers.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::slice;

use super::addresses::Addresses;
use super::buffers::Buffers;
use super::locality::Traffic;
use super::program::{Program, SCRATCH};
use super::runner;
use crate::error::Result;

/// Shards with lower numbers have a bit in a word, and a place on the stack.
pub(crate) const FEW_SHARDS: usize = 63;

/// What a program needs of shards, if its regions are whole buffers in the order of their numbers.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    rows: usize,
    used: u64,
    written: u64,
}

impl Needs {
    pub fn of(program: &Program) -> Option<Self> {
        let mut needs = Self { rows: 0, used: 0, written: 0 };
        for (number, region) in program.regions[SCRATCH + 1..].iter().enumerate() {
            if number >= FEW_SHARDS || region.buffer as usize != number || region.slice != 0 {
                return None;
            }
            needs.rows = needs.rows.max(region.rows as usize);
            needs.used |= u64::from(region.used) << number;
            needs.written |= u64::from(region.written) << number;
        }
        Some(needs)
    }
}

/// Numbered shards of `rows` rows of `row_len` bytes, borrowed for `'a`.
pub(crate) struct Shards<'a> {
    rows: usize,
    row_len: usize,
    len: usize,
    count: usize,
    /// By region, and so one after the shard's number. Those of the `bound` shards are set.
    starts: [MaybeUninit<*mut u8>; FEW_SHARDS + 1],
    bound: u64,
    writable: u64,
    /// Has the shards from `FEW_SHARDS` on.
    buffers: Option<Buffers<'a>>,
    borrows: PhantomData<&'a mut [u8]>,
}

impl<'a> Shards<'a> {
    #[inline]
    pub fn new(count: usize, rows: usize, row_len: usize) -> Self {
        let len = rows.checked_mul(row_len).expect("it is a buffer's length");
        let (starts, borrows) = ([const { MaybeUninit::uninit() }; _], PhantomData);
        Self { rows, row_len, len, count, starts, bound: 0, writable: 0, buffers: None, borrows }
    }

    /// The length of each shard.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Binds a shard that is not bound yet.
    #[inline]
    pub fn read(&mut self, number: usize, bytes: &'a [u8]) {
        assert!(bytes.len() == self.len);
        if number < FEW_SHARDS {
            self.starts[number + 1].write(bytes.as_ptr().cast_mut());
            self.bound |= 1 << number;
            self.writable &= !(1 << number);
        } else {
            let row_len = self.row_len;
            self.overflow().read(number, bytes, row_len);
        }
    }

    /// As `read`, for a shard that may also be written.
    #[inline]
    pub fn write(&mut self, number: usize, bytes: &'a mut [u8]) {
        assert!(bytes.len() == self.len);
        if number < FEW_SHARDS {
            self.starts[number + 1].write(bytes.as_mut_ptr());
            self.bound |= 1 << number;
            self.writable |= 1 << number;
        } else {
            let row_len = self.row_len;
            self.overflow().write(number, bytes, row_len);
        }
    }

    #[inline]
    fn overflow(&mut self) -> &mut Buffers<'a> {
        let count = self.count;
        self.buffers.get_or_insert_with(|| Buffers::new(count))
    }

    pub(super) fn row_len(&self) -> usize {
        self.row_len
    }

    /// At least the sum of their lengths.
    pub(super) fn bytes(&self) -> usize {
        self.len.saturating_mul(self.count)
    }

    /// Moves all the shards to the general form.
    pub(super) fn buffers(&mut self) -> &mut Buffers<'a> {
        let (bound, len, row_len) = (std::mem::take(&mut self.bound), self.len, self.row_len);
        for number in (0..self.count.min(FEW_SHARDS)).filter(|number| bound >> number & 1 != 0) {
            // SAFETY: this is the borrow that was bound, and `self.bound` no longer has it.
            unsafe {
                let start = self.starts[number + 1].assume_init();
                if self.writable >> number & 1 != 0 {
                    self.overflow().write(number, slice::from_raw_parts_mut(start, len), row_len);
                } else {
                    self.overflow().read(number, slice::from_raw_parts(start, len), row_len);
                }
            }
        }
        self.overflow()
    }

    /// Runs `program`, which has these `needs`, as one tile. Returns whether every comparison held.
    pub(super) fn run(&mut self, program: &Program, needs: Needs) -> Result<bool> {
        assert!(needs.rows <= self.rows && program.regions.len() <= FEW_SHARDS + 1);
        assert!(needs.used & !self.bound == 0 && needs.written & !self.writable == 0);
        let mut pitches = [const { MaybeUninit::<usize>::uninit() }; FEW_SHARDS + 1];
        for chunk in
            pitches.as_chunks_mut::<8>().0.iter_mut().take(program.regions.len().div_ceil(8))
        {
            *chunk = [MaybeUninit::new(self.row_len); 8];
        }
        let mut buffers = Buffers::new(0);
        let (scratch, lists) = buffers.scratch(program, self.row_len)?;
        self.starts[SCRATCH].write(scratch.rows);
        pitches[SCRATCH].write(scratch.pitch);
        let starts = self.starts.as_ptr().cast();
        // SAFETY: each used region is a bound shard with its rows, writable for targets, or else the
        // scratch. All are still borrowed.
        let addresses = unsafe {
            Addresses::from_lists(program, [starts; 2], pitches.as_ptr().cast(), self.row_len)
        };
        Ok(runner::run(&addresses, &Traffic::default(), lists))
    }
}
