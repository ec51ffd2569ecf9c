//! The memory that all sides of a comparison share.

const PAGE: usize = 4096;
const STAGGER: usize = 320;

/// Where the buffers start.
#[derive(Clone, Copy, PartialEq)]
pub enum Placement {
    /// On a page, as mapped files do, where all streams fight for the same cache sets.
    Page,
    Staggered,
    /// Each in a `Vec` of its own, which rarely starts on a cache line.
    Heap,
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

/// Memory that has been touched, so that no measurement pays for page faults.
#[derive(Default)]
pub struct Arena {
    block: Vec<u8>,
    vectors: Vec<Vec<u8>>,
}

impl Arena {
    /// Lays out buffers of `len` bytes, and copies `inputs` to the start of the first ones.
    pub fn load(
        &mut self,
        inputs: &[Vec<u8>],
        outputs: usize,
        len: usize,
        placement: Placement,
    ) -> Buffers<'_> {
        let count = inputs.len() + outputs;
        let mut slots: Vec<&mut [u8]> = match placement {
            Placement::Page => self.spaced(count, len, 0),
            Placement::Staggered => self.spaced(count, len, STAGGER),
            Placement::Heap => {
                self.vectors = vec![vec![0x5a; len]; count];
                self.vectors.iter_mut().map(|vector| &mut vector[..]).collect()
            }
        };
        for (slot, input) in slots.iter_mut().zip(inputs) {
            slot[..input.len()].copy_from_slice(input);
        }
        Buffers { outputs: slots.split_off(inputs.len()), inputs: slots }
    }

    fn spaced(&mut self, count: usize, len: usize, stagger: usize) -> Vec<&mut [u8]> {
        // The spare page keeps the stride off a power of two, as separate allocations would.
        let stride = len.next_multiple_of(PAGE) + PAGE + stagger;
        if self.block.len() < count * stride + PAGE {
            self.block.resize(count * stride + PAGE, 0x5a);
        }
        let start = self.block.as_ptr().align_offset(PAGE);
        let slots = self.block[start..].chunks_exact_mut(stride).take(count);
        slots.map(|slot| &mut slot[..len]).collect()
    }
}

/// Seeded random shards.
pub fn random_shards(count: usize, len: usize) -> Vec<Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(len as u64);
    let mut shards = vec![vec![0; len]; count];
    shards.iter_mut().for_each(|shard| rng.fill(shard));
    shards
}
