//! The memory that all sides of a comparison share.

use serde::Serialize;

const PAGE: usize = 4096;
const STAGGER: usize = 320;

/// Where the buffers start. Mapped files start on a page, where all streams fight for the same
/// cache sets, so both ways are measured.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Alignment {
    Page,
    Staggered,
}

impl Alignment {
    pub const ALL: [Self; 2] = [Self::Page, Self::Staggered];

    pub fn name(self) -> &'static str {
        match self {
            Self::Page => "page",
            Self::Staggered => "staggered",
        }
    }
}

/// Buffers of one shard's length each. A message occupies the start of one.
pub struct Buffers<'a> {
    pub inputs: Vec<&'a mut [u8]>,
    pub outputs: Vec<&'a mut [u8]>,
}

impl Buffers<'_> {
    pub fn shard_len(&self) -> usize {
        self.inputs[0].len()
    }

    /// The inputs, then the outputs: after an encode, the whole stripe.
    pub fn stripe(&self) -> Vec<&[u8]> {
        self.inputs.iter().chain(&self.outputs).map(|buffer| &**buffer).collect()
    }
}

/// One allocation for the whole run, so that no measurement pays for page faults.
#[derive(Default)]
pub struct Arena(Vec<u8>);

impl Arena {
    /// Lays out buffers of `len` bytes, and copies `inputs` to the start of the first ones.
    pub fn load(
        &mut self,
        inputs: &[Vec<u8>],
        outputs: usize,
        len: usize,
        alignment: Alignment,
    ) -> Buffers<'_> {
        // The spare page keeps the stride off a power of two, as separate allocations would.
        let stride = len.next_multiple_of(PAGE)
            + match alignment {
                Alignment::Page => PAGE,
                Alignment::Staggered => PAGE + STAGGER,
            };
        let count = inputs.len() + outputs;
        if self.0.len() < count * stride + PAGE {
            self.0.resize(count * stride + PAGE, 0x5a);
        }
        let start = self.0.as_ptr().align_offset(PAGE);
        let mut slots = self.0[start..].chunks_exact_mut(stride).map(|slot| &mut slot[..len]);
        let mut loaded: Vec<&mut [u8]> = slots.by_ref().take(inputs.len()).collect();
        for (slot, input) in loaded.iter_mut().zip(inputs) {
            slot[..input.len()].copy_from_slice(input);
        }
        Buffers { inputs: loaded, outputs: slots.take(outputs).collect() }
    }
}

/// Seeded random shards.
pub fn random_shards(count: usize, len: usize) -> Vec<Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(len as u64);
    let mut shards = vec![vec![0; len]; count];
    shards.iter_mut().for_each(|shard| rng.fill(shard));
    shards
}
