//! Dot products over byte regions, written once over a small vector trait.
//!
//! The layers above describe their work as a [`Routine`]: a list of steps, each of which sets a
//! few rows to linear combinations of other rows. This layer runs it on the chosen instruction set.

mod addresses;
mod algebra;
mod assembler;
mod buffers;
mod byte_map;
mod circuit;
mod lanes;
mod locality;
mod narrow;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod program;
mod routine;
mod runner;
mod shards;
mod short;
mod steps;
mod sums;
#[cfg(test)]
mod tests;
mod transform;
mod vector;
#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
mod wasm;
mod wide;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::fmt;
use std::sync::LazyLock;

pub(crate) use buffers::Buffers;
pub(crate) use byte_map::ByteMap;
pub(crate) use circuit::Circuit;
pub(crate) use lanes::{Kind, Lane, Tables};
pub(crate) use program::{Column, MAX_TARGETS, Row, Rows};
pub(crate) use routine::Routine;
pub(crate) use shards::{FEW_SHARDS, Shards};
pub(crate) use steps::{Steps, Target};
pub(crate) use transform::{Transform, Value, Values};
use vector::{Task, Vector};

use crate::error::{Error, Result};

/// An instruction set that the arithmetic runs on.
///
/// Every kernel computes the same bytes. A code uses [`Kernel::detect`] unless
/// [`CodeBuilder::kernel`](crate::CodeBuilder::kernel) says otherwise, and a value of this type
/// exists only for a kernel that the processor has.
#[derive(Clone, Copy)]
pub struct Kernel(Backend);

/// Each variant holds the token that proves that the processor has its instructions.
#[derive(Clone, Copy)]
enum Backend {
    Portable(portable::Portable),
    #[cfg(target_arch = "x86_64")]
    X86(x86::Backend),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::Neon),
    #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
    Simd128(wasm::Simd128),
}

impl Kernel {
    /// The fastest kernel of this processor, or the one that the environment variable
    /// `MSCR_KERNEL` names. The variable is read once per process.
    ///
    /// # Errors
    ///
    /// [`Error::Kernel`] if the variable names a kernel that is not available.
    pub fn detect() -> Result<Self> {
        static CHOSEN: LazyLock<Result<Kernel>> = LazyLock::new(|| {
            let kernels = Kernel::available();
            let Some(name) = std::env::var_os("MSCR_KERNEL").filter(|name| !name.is_empty()) else {
                return Ok(kernels[kernels.len() - 1]);
            };
            kernels.iter().copied().find(|kernel| name == kernel.name()).ok_or_else(|| {
                let available = kernels.iter().map(|kernel| kernel.name()).collect();
                Error::Kernel { name: name.to_string_lossy().into_owned(), available }
            })
        });
        CHOSEN.clone()
    }

    /// The kernels that this processor has, slowest first.
    #[must_use]
    pub fn available() -> Vec<Self> {
        let backends = std::iter::once(Backend::Portable(portable::Portable));
        #[cfg(target_arch = "x86_64")]
        let backends = backends.chain(x86::Backend::available().map(Backend::X86));
        #[cfg(target_arch = "aarch64")]
        let backends = backends.chain(neon::Neon::try_new().map(Backend::Neon));
        #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
        let backends = backends.chain([Backend::Simd128(wasm::Simd128)]);
        backends.map(Self).collect()
    }

    /// One of `portable`, `ssse3`, `avx2`, `avx512`, `gfni256`, `gfni512`, `neon` and `simd128`.
    /// The last exists in WebAssembly that is built with `-C target-feature=+simd128`.
    #[must_use]
    pub fn name(self) -> &'static str {
        self.dispatch(Describe).name
    }

    fn outruns_memory(self) -> bool {
        self.dispatch(Describe).outruns_memory
    }

    /// The tables of all 256 factors.
    fn tables(self) -> &'static [u64] {
        self.dispatch(Describe).tables
    }

    /// Appends the table of `map`.
    fn tabulate(self, map: ByteMap, tables: &mut Vec<u64>) {
        self.dispatch(Tabulate { map, tables });
    }

    #[inline]
    fn dispatch<T: Task>(self, task: T) -> T::Output {
        match self.0 {
            Backend::Portable(backend) => task.run::<_, 1>(backend),
            #[cfg(target_arch = "x86_64")]
            Backend::X86(backend) => backend.dispatch(task),
            #[cfg(target_arch = "aarch64")]
            Backend::Neon(backend) => task.run::<_, 4>(backend),
            #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
            Backend::Simd128(backend) => task.run::<_, 2>(backend),
        }
    }
}

/// What code that is not generic needs to know of a [`Vector`].
struct Description {
    name: &'static str,
    outruns_memory: bool,
    tables: &'static [u64],
}

struct Describe;

impl Task for Describe {
    type Output = Description;

    #[inline(always)]
    fn run<V: Vector, const UNROLL: usize>(self, _: V) -> Description {
        let tables = bytemuck::cast_slice(&V::tables().0);
        Description { name: V::NAME, outruns_memory: V::OUTRUNS_MEMORY, tables }
    }
}

struct Tabulate<'a> {
    map: ByteMap,
    tables: &'a mut Vec<u64>,
}

impl Task for Tabulate<'_> {
    type Output = ();

    fn run<V: Vector, const UNROLL: usize>(self, _: V) {
        let table = V::table(self.map);
        let words = bytemuck::bytes_of(&table).as_chunks().0;
        self.tables.extend(words.iter().copied().map(u64::from_ne_bytes));
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Kernel {}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Kernel").field(&self.name()).finish()
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
