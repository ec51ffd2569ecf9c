//! Logarithms of GF(2^8) to the base α, in tables that the compiler makes.

use super::mul_bytes;

/// The number of non-zero elements.
pub(crate) const PERIOD: usize = 255;
/// Sums of up to four logarithms need no reduction.
const EXPONENTS: usize = 1024;

static POWERS: [u8; EXPONENTS] = {
    let (mut powers, mut exponent) = ([1; EXPONENTS], 1);
    while exponent < EXPONENTS {
        powers[exponent] = mul_bytes(powers[exponent - 1], 2);
        exponent += 1;
    }
    powers
};

static LOGS: [u8; 256] = {
    let (mut logs, mut exponent) = ([0; 256], 0);
    while exponent < PERIOD {
        logs[POWERS[exponent] as usize] = exponent as u8;
        exponent += 1;
    }
    logs
};

/// Zech's logarithms: those of 1 + α^i, and zero where that is zero.
pub(crate) static ZECH: [u16; EXPONENTS] = {
    let (mut logs, mut exponent) = ([0; EXPONENTS], 0);
    while exponent < EXPONENTS {
        logs[exponent] = LOGS[1 ^ POWERS[exponent] as usize] as u16;
        exponent += 1;
    }
    logs
};

/// α raised to an `exponent` below 1,024.
#[inline]
pub(crate) fn power(exponent: usize) -> u8 {
    POWERS[exponent % EXPONENTS]
}

/// It gives 0 for zero, which has none.
#[inline]
pub(crate) fn log(element: u8) -> u8 {
    LOGS[usize::from(element)]
}

/// `a / b`, for a non-zero `b`.
#[inline]
pub(crate) fn divide_bytes(a: u8, b: u8) -> u8 {
    if a == 0 || b == 1 { a } else { power(usize::from(log(a)) + PERIOD - usize::from(log(b))) }
}
