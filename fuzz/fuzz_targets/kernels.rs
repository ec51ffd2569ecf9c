//! Every kernel of this processor against `reed-solomon-erasure`, at any length and alignment.
//!
//! An `rs` reconstruction is one dot product, whose factors vary with the erasure pattern. Some
//! shapes encode by a circuit instead, and large ones take transforms.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use mscr::{Code, Family, Field, Kernel, Shard};
use mscr_fuzz::{noise, shuffled};
use reed_solomon_erasure::{galois_8, galois_16};

const GUARD: u8 = 0xA5;
/// The shapes that have a circuit: the built-in ones, and last the one that `check` asks for.
const CIRCUITS: [(usize, usize); 12] = [
    (4, 2),
    (6, 3),
    (8, 4),
    (10, 4),
    (12, 4),
    (8, 8),
    (7, 13),
    (10, 10),
    (18, 6),
    (10, 20),
    (32, 32),
    (11, 1),
];

/// Bytes after a run of guards. They end with their allocation, where a sanitizer sees overruns.
struct Placed {
    memory: Vec<u8>,
    offset: usize,
}

impl Placed {
    fn new(offset: usize, bytes: &[u8]) -> Self {
        Self { memory: [&[GUARD; 64][..offset], bytes].concat(), offset }
    }

    fn holds(&self, bytes: &[u8]) -> bool {
        self.memory == Self::new(self.offset, bytes).memory
    }
}

impl AsRef<[u8]> for Placed {
    fn as_ref(&self) -> &[u8] {
        &self.memory[self.offset..]
    }
}

impl AsMut<[u8]> for Placed {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.memory[self.offset..]
    }
}

/// Overwrites the shards after the first `data` with their parity.
fn oracle(field: Field, data: usize, stripe: &mut [Vec<u8>]) {
    let parity = stripe.len() - data;
    if stripe[0].is_empty() {
        return;
    }
    if field == Field::Gf8 {
        galois_8::ReedSolomon::new(data, parity).unwrap().encode(stripe).unwrap();
    } else {
        let symbols: Vec<_> = stripe.iter_mut().map(|shard| shard.as_chunks_mut().0).collect();
        galois_16::ReedSolomon::new(data, parity).unwrap().encode(symbols).unwrap();
    }
}

fn check(mut input: Unstructured<'_>) -> Result<()> {
    let field = *input.choose(&[Field::Gf8, Field::Gf16])?;
    let (data, parity) = match input.int_in_range(0..=7)? {
        6 => *input.choose(&CIRCUITS)?,
        7 => (input.int_in_range(8..=80)?, input.int_in_range(8..=100)?),
        _ => (input.int_in_range(1..=20)?, input.int_in_range(1..=9)?),
    };
    let is_long = input.int_in_range(0..=15)? == 15;
    let longest = if is_long { (600_000 / (data + parity)).min(20_000) } else { 600 };
    let len = input.int_in_range(0..=longest)? * field.symbol_len();
    let mut rng = fastrand::Rng::with_seed(input.arbitrary::<u16>()?.into());
    let mut stripe: Vec<_> = (0..data + parity).map(|_| noise(&mut rng, len)).collect();
    oracle(field, data, &mut stripe);

    let order = shuffled(&mut input, data + parity)?;
    let (wanted, changed) = (input.int_in_range(1..=parity)?, input.choose_index(data)?);
    let mut updated = stripe.clone();
    updated[changed] = noise(&mut rng, len);
    oracle(field, data, &mut updated);
    let offsets: Vec<usize> =
        stripe.iter().map(|_| input.int_in_range(0..=63)).collect::<Result<_>>()?;
    let placed = |index: usize| Placed::new(offsets[index], &stripe[index]);
    let dirty = |index: usize| Placed::new(offsets[index], &vec![!GUARD; len]);

    for kernel in Kernel::available() {
        let builder = Code::builder(data, parity).family(Family::Rs).field(field).kernel(kernel);
        let code = builder.build().unwrap();
        let code = code.clone().with_circuit::<11, 1>().unwrap_or(code);
        let mut shards: Vec<_> =
            (0..data).map(placed).chain((data..data + parity).map(dirty)).collect();
        let (sources, targets) = shards.split_at_mut(data);
        code.encode(sources, targets).unwrap();
        assert!(shards.iter().zip(&stripe).all(|(got, right)| got.holds(right)), "{code:?}");
        assert!(code.verify(&shards).unwrap(), "{code:?}");

        code.update(changed, &stripe[changed], &updated[changed], &mut shards[data..]).unwrap();
        assert!(
            (data..data + parity).all(|index| shards[index].holds(&updated[index])),
            "{code:?}"
        );

        let have: Vec<_> =
            order[parity..].iter().map(|&index| Shard { index, bytes: placed(index) }).collect();
        let mut want: Vec<_> =
            order[..wanted].iter().map(|&index| Shard { index, bytes: dirty(index) }).collect();
        code.reconstruct(&have, &mut want).unwrap();
        assert!(want.iter().all(|shard| shard.bytes.holds(&stripe[shard.index])), "{code:?}");
    }
    Ok(())
}

fuzz_target!(|bytes: &[u8]| {
    let _ = check(Unstructured::new(bytes));
});
