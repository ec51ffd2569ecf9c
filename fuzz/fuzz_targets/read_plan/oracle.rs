//! Tells by Gaussian elimination whether a plan gave up too soon.

use mscr::{Code, Extent};
use reed_solomon_erasure::{Field as _, galois_16};

/// An element of GF(2^16). GF(2^8) is the subfield with a first byte of zero.
type Element = [u8; 2];
const ZERO: Element = [0; 2];

/// Elimination is cubic in the symbols of data.
const MAX_SYMBOLS: usize = 64;

/// Whether the first symbol of `hole` follows from what is not `missing`. In a large code it
/// says so only if k shards are whole in that symbol's column.
pub fn is_surely_there(code: &Code, shard_len: usize, hole: &Extent, missing: &[Extent]) -> bool {
    let (rows, unit) = (code.rows(), code.field().symbol_len());
    let row_len = shard_len / rows;
    let column = hole.range.start % row_len / unit * unit;
    let is_present = |&symbol: &usize| {
        let start = symbol % rows * row_len + column;
        let bytes = Extent { index: symbol / rows, range: start..start + unit };
        !missing.iter().any(|extent| super::overlap(extent, &bytes))
    };
    let size = code.data_shards() * rows;
    if size > MAX_SYMBOLS {
        let is_whole = |&index: &usize| (index * rows..(index + 1) * rows).all(|s| is_present(&s));
        return (0..code.total_shards()).filter(is_whole).count() >= code.data_shards();
    }

    // Each row of this stripe is that symbol's dependence on the data.
    let mut generator = vec![0; code.total_shards() * rows * size * unit];
    (0..size).for_each(|symbol| generator[(symbol * size + symbol + 1) * unit - 1] = 1);
    let mut shards: Vec<&mut [u8]> = generator.chunks_mut(rows * size * unit).collect();
    let (data, parity) = shards.split_at_mut(code.data_shards());
    code.encode(data, parity).unwrap();
    let vector = |symbol: usize| -> Vec<Element> {
        let elements = generator[symbol * size * unit..][..size * unit].chunks(unit);
        elements.map(|bytes| [if unit == 2 { bytes[0] } else { 0 }, bytes[unit - 1]]).collect()
    };
    let mut basis: Vec<Vec<Element>> = Vec::new();
    for symbol in (0..code.total_shards() * rows).filter(is_present) {
        basis.extend(reduced(&basis, vector(symbol)));
    }
    reduced(&basis, vector(hole.index * rows + hole.range.start / row_len)).is_none()
}

/// What is left of `vector` beyond a basis whose vectors each start with a one, in that form.
fn reduced(basis: &[Vec<Element>], mut vector: Vec<Element>) -> Option<Vec<Element>> {
    for known in basis {
        let factor = vector[known.iter().position(|&x| x != ZERO).unwrap()];
        if factor != ZERO {
            galois_16::Field::mul_slice_add(factor, known, &mut vector);
        }
    }
    let lead = *vector.iter().find(|&&x| x != ZERO)?;
    let inverse = galois_16::Field::div([0, 1], lead);
    Some(vector.iter().map(|&x| galois_16::Field::mul(x, inverse)).collect())
}
