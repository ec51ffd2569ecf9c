//! A program for `reed-solomon-erasure` that makes every call, with right and wrong arguments.

use fastrand::Rng;

use super::reed_solomon_erasure::{
    Error, Field, ReconstructShard, ReedSolomon, SBSError, ShardByShard, galois_8, galois_16,
    shards,
};

/// A shard of the program's own, which has no room if it is missing and `.1` is false.
struct Own<E>(Option<Vec<E>>, bool);

impl<F: Field> ReconstructShard<F> for Own<F::Elem> {
    fn len(&self) -> Option<usize> {
        self.0.as_ref().map(Vec::len)
    }

    fn get(&mut self) -> Option<&mut [F::Elem]> {
        self.0.as_deref_mut()
    }

    fn get_or_initialize(
        &mut self,
        len: usize,
    ) -> Result<&mut [F::Elem], Result<&mut [F::Elem], Error>> {
        match self {
            Own(Some(shard), _) => Ok(shard),
            Own(place, true) => Err(Ok(place.insert(vec![F::one(); len]))),
            Own(None, false) => Err(Err(Error::InvalidShardFlags)),
        }
    }
}

/// Mostly `right`, and sometimes near it or 0.
fn about(rng: &mut Rng, right: usize, odds: u8) -> usize {
    *[right + 1, right.saturating_sub(1), 0].get(rng.usize(..usize::from(odds))).unwrap_or(&right)
}

fn some<F: Field>(rng: &mut Rng, count: usize, len: usize) -> Vec<Vec<F::Elem>> {
    let (count, len) = (about(rng, count, 30), about(rng, len, 30));
    let shard = |_| (0..about(rng, len, 200)).map(|_| F::nth(rng.usize(..F::ORDER))).collect();
    (0..count).map(shard).collect()
}

fn calls<F: Field + PartialEq>(rng: &mut Rng, k: usize, m: usize, log: &mut Vec<String>) {
    macro_rules! note {
        ($($value:expr),*) => { $(log.push(format!("{} {:?}", stringify!($value), $value));)* };
    }
    let codec = match ReedSolomon::<F>::new(k, m) {
        Ok(codec) => codec,
        Err(error) => return log.push(format!("{error:?}")),
    };
    note!(codec.data_shard_count(), codec.parity_shard_count(), codec.total_shard_count());
    note!(codec == codec.clone(), codec == ReedSolomon::new(2, 2).unwrap());
    let (len, index) = (rng.usize(1..70), rng.usize(..=k));
    let [mut all, data, mut parity] = [k + m, k, m].map(|count| some::<F>(rng, count, len));
    let single = some::<F>(rng, 1, len).concat();
    note!(codec.verify(&all), codec.verify_with_buffer(&all, &mut parity), parity);
    note!(codec.encode_single(index, &mut all), all);
    note!(codec.encode_single_sep(index, &single, &mut parity), parity);
    note!(codec.encode_sep(&data, &mut parity), parity);
    // Shards that disagree show which of them are used.
    if rng.bool() {
        note!(codec.encode(&mut all), all, codec.verify(&all));
        note!(codec.verify_with_buffer(&all, &mut parity));
    }

    let kept: Vec<bool> = all.iter().map(|_| rng.usize(..k + m) >= m.div_ceil(2)).collect();
    macro_rules! rebuild {
        ($($call:ident),*) => {$(
            let mut flagged: Vec<_> = all.iter().cloned().zip(kept.iter().copied()).collect();
            let options = || flagged.iter().map(|(shard, kept)| kept.then(|| shard.clone()));
            let mut vectors: Vec<_> = options().collect();
            let mut boxes: Vec<_> = options().map(|o| o.map(Vec::into_boxed_slice)).collect();
            let mut own: Vec<_> = options().map(|o| Own(o, rng.u8(..9) > 0)).collect();
            note!(codec.$call(&mut vectors), vectors, codec.$call(&mut boxes), boxes);
            note!(codec.$call(&mut own), own.iter().map(|o| &o.0).collect::<Vec<_>>());
            let mut slices: Vec<_> = flagged.iter_mut().map(|(s, f)| (&mut s[..], *f)).collect();
            note!(codec.$call(&mut slices), slices, codec.$call(&mut flagged), flagged);
        )*};
    }
    rebuild!(reconstruct, reconstruct_data);

    let mut steps = ShardByShard::new(&codec);
    for _ in 0..k.min(9) + 3 {
        let result: Result<(), SBSError> = match rng.u8(..12) {
            0 => steps.reset(),
            1 => {
                steps.reset_force();
                Ok(())
            }
            2..7 => steps.encode(&mut all),
            _ => steps.encode_sep(&data, &mut parity),
        };
        note!(result, steps.parity_ready(), steps.cur_input_index());
    }
    note!(all, parity, steps == ShardByShard::new(&codec));

    let (a, b) = (F::nth(about(rng, F::ORDER - 2, 6)), F::nth(rng.usize(1..F::ORDER)));
    note!(F::add(a, b), F::mul(a, b), F::div(a, b), F::exp(a, index), F::exp(b, 7 * len));
    let mut out = single.clone();
    F::mul_slice_add(b, &single, &mut out);
    note!(out, F::zero());
    F::mul_slice(a, &single, &mut out);
    note!(out);
}

pub fn transcript(seed: u64) -> Vec<String> {
    let (mut rng, mut log) = (Rng::with_seed(seed), Vec::new());
    let (k, m) = match seed {
        0 => (2, 254),
        1 => (2, 255),
        2 => (40, 35),
        3 => (1, 65_536),
        _ => (rng.usize(..12), rng.usize(..7)),
    };
    calls::<galois_8::Field>(&mut rng, k, m, &mut log);
    calls::<galois_16::Field>(&mut rng, k, m, &mut log);

    let (a, b) = (seed as u8, rng.u8(1..));
    let codec = galois_8::ReedSolomon::new(2, 1).unwrap();
    let mut stripe = shards!([a, 1], [b, 2], [0, 0]);
    galois_8::ShardByShard::new(&codec).encode(&mut stripe).unwrap();
    galois_8::mul_slice(a, &[b, 3], &mut stripe[0]);
    galois_8::mul_slice_xor(a, &[b, 3], &mut stripe[1]);
    let scalars = [galois_8::add, galois_8::mul, galois_8::div].map(|call| call(a, b));
    let mut wide = [[[a, b]], [[0, 0]]];
    galois_16::ReedSolomon::new(1, 1).unwrap().encode(&mut wide).unwrap();
    log.push(format!("{stripe:?} {scalars:?} {} {wide:?}", galois_8::exp(a, b.into())));
    log
}
