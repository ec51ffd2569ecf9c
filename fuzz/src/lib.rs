//! What the fuzz targets share: turning the fuzzer's bytes into codes and choices.

mod folder;

pub use folder::Folder;
use libfuzzer_sys::arbitrary::{Error, Result, Unstructured};
use mscr::{Code, CodeBuilder, Family, Field, Kernel, Matrix, Prefer};

/// Larger codes take the same paths, only more slowly.
const MAX_CELLS: usize = 2000;

/// Options for a code of any family. The builder may refuse them.
pub fn any_builder(input: &mut Unstructured<'_>) -> Result<CodeBuilder> {
    let most_data = if input.int_in_range(0..=31)? == 31 { 140 } else { 10 };
    let most_parity = if input.int_in_range(0..=7)? == 7 { 14 } else { 6 };
    let (data, parity) = (input.int_in_range(1..=most_data)?, input.int_in_range(1..=most_parity)?);
    let helpers = data + input.int_in_range(0..=parity - 1)?;
    let mut builder = Code::builder(data, parity).kernel(*input.choose(&Kernel::available())?);
    if input.arbitrary()? {
        builder = builder.field(Field::Gf16);
    }
    Ok(match input.int_in_range(0..=9)? {
        0 => builder.family(Family::Paired).max_helpers(helpers),
        1 => builder.digits(input.int_in_range(1..=8)?).max_helpers(helpers),
        2 => builder.family(Family::Rs),
        3 => builder.any(input.int_in_range(1..=parity)?, helpers),
        4 => builder.universal(),
        5 => builder.max_helpers(helpers).object_len(input.arbitrary::<u32>()?.into()),
        6 => builder.family(Family::Coupled),
        7 => {
            builder.family(Family::Coupled).max_helpers(helpers).digits(input.int_in_range(1..=7)?)
        }
        8 => builder.matrix(any_matrix(input, data, parity)?),
        _ => {
            for _ in 0..input.int_in_range(1..=3)? {
                let lost = input.int_in_range(1..=parity)?;
                let helpers = data + input.int_in_range(0..=parity - lost)?;
                builder = builder.set(&shuffled(input, data + parity)?[..lost], helpers);
            }
            builder
        }
    })
}

/// A matrix that survives every loss of `parity` shards, unless the builder refuses it.
fn any_matrix(input: &mut Unstructured<'_>, data: usize, parity: usize) -> Result<Matrix> {
    let shift: u8 = input.arbitrary()?;
    let point = |node: usize| (node as u8).wrapping_add(shift);
    let cauchy = |at: usize| {
        reed_solomon_erasure::galois_8::div(1, point(data + at / data) ^ point(at % data))
    };
    Ok(match input.int_in_range(0..=4)? {
        0 => Matrix::IsalCauchy,
        1 => Matrix::IsalVandermonde,
        2 => Matrix::Jerasure,
        3 => Matrix::Zfec,
        _ => Matrix::Custom((0..data * parity).map(cauchy).collect()),
    })
}

/// What a repair is to save.
pub fn any_preference(input: &mut Unstructured<'_>) -> Result<Prefer> {
    input.choose(&[Prefer::Traffic, Prefer::Reads]).copied()
}

/// Builds a code that is small enough to try many times a second.
pub fn small_code(builder: &CodeBuilder) -> Result<Code> {
    let code = builder.build().ok().filter(|code| code.rows() * code.total_shards() <= MAX_CELLS);
    code.ok_or(Error::IncorrectFormat)
}

/// The numbers below `count`, in an order of the fuzzer's choice.
pub fn shuffled(input: &mut Unstructured<'_>, count: usize) -> Result<Vec<usize>> {
    let mut order: Vec<usize> = (0..count).collect();
    // Only the first places are chosen one by one, so that a wide stripe leaves input for the rest.
    for place in 0..count.min(16) {
        order.swap(place, input.int_in_range(place..=count - 1)?);
    }
    Ok(order)
}

/// Random bytes. The arithmetic never branches on them, so the fuzzer has no need to steer them.
pub fn noise(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// The shards of a stripe of noise, each of `len` bytes.
pub fn encoded_stripe(code: &Code, rng: &mut fastrand::Rng, len: usize) -> Vec<Vec<u8>> {
    let mut stripe: Vec<Vec<u8>> = (0..code.total_shards()).map(|_| noise(rng, len)).collect();
    let (data, parity) = stripe.split_at_mut(code.data_shards());
    code.encode(data, parity).unwrap();
    stripe
}
