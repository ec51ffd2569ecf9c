//! The points 0, 1, 2, …, of which the first 2^j are a subspace in both fields.
//!
//! Write W_j for the polynomial that is zero on the first 2^j points and one on the next 2^j. It is
//! linear over GF(2). On points below 256 it is the same in both fields.

use super::{Element, Field, byte_map, mul_bytes};

/// The bits of a point.
const LEVELS: usize = 12;

#[derive(Clone, Copy)]
struct Vanishing {
    /// At each power of two.
    values: [Element; LEVELS],
    slope: Element,
}

/// By W_(j+1) = W_j · (W_j + 1), up to scale.
static VANISHING: [Vanishing; LEVELS] = {
    let mut all = [Vanishing { values: [0; LEVELS], slope: 1 }; LEVELS];
    count!(bit in 0, LEVELS => all[0].values[bit] = 1 << bit);
    count!(level in 1, LEVELS => {
        let Vanishing { values, slope } = all[level - 1];
        let scale = inverse(mul(values[level], values[level] ^ 1));
        all[level].slope = mul(slope, scale);
        count!(bit in level, LEVELS => {
            all[level].values[bit] = mul(mul(values[bit], values[bit] ^ 1), scale);
        });
    });
    all
};

/// W_j at `point`, where `len` is 2^j.
#[inline]
pub(crate) const fn vanishing(len: usize, mut point: usize) -> Element {
    let (values, mut sum) = (&VANISHING[len.trailing_zeros() as usize].values, 0);
    while point != 0 {
        sum ^= values[point.trailing_zeros() as usize];
        point &= point - 1;
    }
    sum
}

/// The derivative of W_j, which is a constant, where `len` is 2^j.
pub(crate) const fn slope(len: usize) -> Element {
    VANISHING[len.trailing_zeros() as usize].slope
}

/// [`Field::mul`] for the compiler, which has no logarithms.
pub(crate) const fn mul(a: Element, b: Element) -> Element {
    let ([to_high, to_low], [high, low]) = (byte_map(a), b.to_be_bytes());
    Element::from_be_bytes([
        mul_bytes(to_high[0], high) ^ mul_bytes(to_high[1], low),
        mul_bytes(to_low[0], high) ^ mul_bytes(to_low[1], low),
    ])
}

/// The conjugate over the norm, which lies in GF(2^8) and has its 254th power for an inverse.
pub(crate) const fn inverse(a: Element) -> Element {
    let conjugate = a ^ mul_bytes(2, (a >> 8) as u8) as Element;
    let (mut square, mut power) = (mul(a, conjugate) as u8, 1);
    count!(_bit in 1, 8 => {
        square = mul_bytes(square, square);
        power = mul_bytes(power, square);
    });
    mul(conjugate, power as Element)
}

/// For each point x below `len`, the product of x − p over all the `points` p but x itself. These
/// are the weights of Lagrange's formula. The points must differ, and lie below `len`.
pub(crate) fn gap_products(field: Field, points: &[usize], len: usize) -> Vec<Element> {
    let (logs, size) = (field.logs(), len.next_power_of_two());
    // The logarithm of zero is kept as zero, which leaves x itself out.
    let log = |gap: usize| u64::from(logs.log[gap]);
    let power = |sum: u64| field.alpha(sum as usize);
    if points.len() <= 2 * size.ilog2() as usize + 8 {
        return (0..len).map(|x| power(points.iter().map(|point| log(x ^ point)).sum())).collect();
    }
    // The sums are a convolution under XOR, which the Walsh–Hadamard transform makes a product.
    let (mut sums, mut gaps) = (vec![0; size], (0..size).map(log).collect::<Vec<u64>>());
    points.iter().for_each(|&point| sums[point] = 1);
    hadamard(&mut sums);
    hadamard(&mut gaps);
    sums.iter_mut().zip(gaps).for_each(|(sum, gap)| *sum = sum.wrapping_mul(gap));
    hadamard(&mut sums);
    sums[..len].iter().map(|sum| power(sum >> size.ilog2())).collect()
}

/// Of at least four values. Doing it twice multiplies them by their number.
fn hadamard(values: &mut [u64]) {
    let butterfly = |a: u64, b: u64| (a.wrapping_add(b), a.wrapping_sub(b));
    for [a, b, c, d] in values.as_chunks_mut().0 {
        let (low, high) = (butterfly(*a, *b), butterfly(*c, *d));
        ((*a, *c), (*b, *d)) = (butterfly(low.0, high.0), butterfly(low.1, high.1));
    }
    for level in 2..values.len().ilog2() {
        for block in values.chunks_exact_mut(2 << level) {
            let (low, high) = block.split_at_mut(1 << level);
            low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = butterfly(*a, *b));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_compilers_arithmetic_is_the_fields() {
        for a in 1..=Element::MAX {
            assert_eq!(inverse(a), Field::Gf16.div(1, a));
            assert_eq!(mul(a, a.rotate_left(5)), Field::Gf16.mul(a, a.rotate_left(5)));
        }
    }

    #[test]
    fn gap_products_are_their_definition() {
        let mut rng = fastrand::Rng::with_seed(1);
        let small = [(1, 1), (10, 14), (30, 40), (255, 256)].map(|shape| (Field::Gf8, shape));
        let large = [(3, 9), (200, 257), (4095, 4096)].map(|shape| (Field::Gf16, shape));
        for (field, (count, len)) in small.into_iter().chain(large) {
            let points = rng.choose_multiple(0..len, count);
            for (x, product) in gap_products(field, &points, len).into_iter().enumerate() {
                let gaps = points.iter().filter(|&&p| p != x).map(|p| (p ^ x) as Element);
                assert_eq!(product, field.product(gaps));
            }
        }
    }
}
