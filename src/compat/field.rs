//! The two fields as types.

use std::fmt::Debug;

use crate::field::Element;

/// Keeps [`Field`] to the fields that have kernels.
pub trait Sealed {
    const FIELD: crate::Field;
}

/// A finite field, as a type. Only [`galois_8::Field`] and [`galois_16::Field`] are.
pub trait Field: Sealed + Sized {
    /// The number of elements.
    const ORDER: usize;

    /// An element, which is one symbol of a shard.
    type Elem: Copy + Debug + Default + PartialEq;

    /// The element whose number is the low bits of `n`.
    fn nth_internal(n: usize) -> Self::Elem;

    #[doc(hidden)]
    fn as_bytes(symbols: &[Self::Elem]) -> &[u8];

    #[doc(hidden)]
    fn as_bytes_mut(symbols: &mut [Self::Elem]) -> &mut [u8];

    /// The element with number `n`.
    ///
    /// # Panics
    ///
    /// If `n` is not below [`ORDER`](Self::ORDER).
    fn nth(n: usize) -> Self::Elem {
        assert!(n < Self::ORDER, "{} has no element {n}", Self::FIELD);
        Self::nth_internal(n)
    }

    /// 0.
    fn zero() -> Self::Elem {
        Self::nth_internal(0)
    }

    /// 1.
    fn one() -> Self::Elem {
        Self::nth_internal(1)
    }

    /// `a + b`, which is also `a - b`.
    fn add(a: Self::Elem, b: Self::Elem) -> Self::Elem {
        element::<Self>(number::<Self>(a) ^ number::<Self>(b))
    }

    /// `a · b`.
    fn mul(a: Self::Elem, b: Self::Elem) -> Self::Elem {
        element::<Self>(Self::FIELD.mul(number::<Self>(a), number::<Self>(b)))
    }

    /// `a / b`, and 0 if `a` is.
    ///
    /// # Panics
    ///
    /// If `b` is 0 and `a` is not.
    fn div(a: Self::Elem, b: Self::Elem) -> Self::Elem {
        match [a, b].map(number::<Self>) {
            [0, _] => a,
            [_, 0] => panic!("division by zero in {}", Self::FIELD),
            [a, b] => element::<Self>(Self::FIELD.div(a, b)),
        }
    }

    /// `a` raised to `n`.
    fn exp(a: Self::Elem, n: usize) -> Self::Elem {
        element::<Self>(match number::<Self>(a) {
            0 => (n == 0).into(),
            base => Self::FIELD.pow(base, n % Self::FIELD.period()),
        })
    }

    /// Overwrites `out` with `elem · input`.
    ///
    /// # Panics
    ///
    /// If they differ in length.
    fn mul_slice(elem: Self::Elem, input: &[Self::Elem], out: &mut [Self::Elem]) {
        out.fill(Self::zero());
        Self::mul_slice_add(elem, input, out);
    }

    /// Adds `elem · input` to `out`.
    ///
    /// # Panics
    ///
    /// If they differ in length.
    fn mul_slice_add(elem: Self::Elem, input: &[Self::Elem], out: &mut [Self::Elem]) {
        assert_eq!(input.len(), out.len(), "the slices differ in length");
        for (sum, &symbol) in out.iter_mut().zip(input) {
            *sum = Self::add(*sum, Self::mul(elem, symbol));
        }
    }
}

fn number<F: Field>(element: F::Elem) -> Element {
    F::as_bytes(&[element]).iter().fold(0, |high, &low| high << 8 | Element::from(low))
}

fn element<F: Field>(number: Element) -> F::Elem {
    F::nth_internal(number.into())
}

/// GF(2^8), for up to 256 shards of bytes.
pub mod galois_8 {
    use std::sync::OnceLock;

    use super::Field as _;
    use crate::compat::codec::built;
    use crate::{Code, Matrix};

    /// The field.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Field;

    /// A code in this field.
    pub type ReedSolomon = crate::compat::ReedSolomon<Field>;

    /// Encoding one data shard at a time in this field.
    pub type ShardByShard<'a> = crate::compat::ShardByShard<'a, Field>;

    impl super::Sealed for Field {
        const FIELD: crate::Field = crate::Field::Gf8;
    }

    impl super::Field for Field {
        const ORDER: usize = 1 << 8;
        type Elem = u8;

        fn nth_internal(n: usize) -> u8 {
            n as u8
        }

        fn as_bytes(symbols: &[u8]) -> &[u8] {
            symbols
        }

        fn as_bytes_mut(symbols: &mut [u8]) -> &mut [u8] {
            symbols
        }

        fn mul_slice(elem: u8, input: &[u8], out: &mut [u8]) {
            times(elem).encode(&[input], &mut [out]).expect("the slices have one length");
        }

        fn mul_slice_add(elem: u8, input: &[u8], out: &mut [u8]) {
            times(elem).accumulate(0, input, &mut [out]).expect("the slices have one length");
        }
    }

    /// The code whose one parity shard is `factor` times its one data shard.
    fn times(factor: u8) -> &'static Code {
        static CODES: [OnceLock<Code>; 256] = [const { OnceLock::new() }; 256];
        CODES[usize::from(factor)].get_or_init(|| {
            built(Code::builder(1, 1).matrix(Matrix::Custom(vec![factor]))).expect("1+1 is a shape")
        })
    }

    /// [`Field::add`](super::Field::add).
    #[must_use]
    pub fn add(a: u8, b: u8) -> u8 {
        Field::add(a, b)
    }

    /// [`Field::mul`](super::Field::mul).
    #[must_use]
    pub fn mul(a: u8, b: u8) -> u8 {
        Field::mul(a, b)
    }

    /// [`Field::div`](super::Field::div).
    #[must_use]
    pub fn div(a: u8, b: u8) -> u8 {
        Field::div(a, b)
    }

    /// [`Field::exp`](super::Field::exp).
    #[must_use]
    pub fn exp(a: u8, n: usize) -> u8 {
        Field::exp(a, n)
    }

    /// [`Field::mul_slice`](super::Field::mul_slice).
    pub fn mul_slice(c: u8, input: &[u8], out: &mut [u8]) {
        Field::mul_slice(c, input, out);
    }

    /// [`Field::mul_slice_add`](super::Field::mul_slice_add).
    pub fn mul_slice_xor(c: u8, input: &[u8], out: &mut [u8]) {
        Field::mul_slice_add(c, input, out);
    }
}

/// GF(2^16), for wider stripes. A symbol is two bytes, the high one first.
pub mod galois_16 {
    /// The field.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Field;

    /// A code in this field.
    pub type ReedSolomon = crate::compat::ReedSolomon<Field>;

    /// Encoding one data shard at a time in this field.
    pub type ShardByShard<'a> = crate::compat::ShardByShard<'a, Field>;

    impl super::Sealed for Field {
        const FIELD: crate::Field = crate::Field::Gf16;
    }

    impl super::Field for Field {
        const ORDER: usize = 1 << 16;
        type Elem = [u8; 2];

        fn nth_internal(n: usize) -> [u8; 2] {
            (n as u16).to_be_bytes()
        }

        fn as_bytes(symbols: &[[u8; 2]]) -> &[u8] {
            symbols.as_flattened()
        }

        fn as_bytes_mut(symbols: &mut [[u8; 2]]) -> &mut [u8] {
            symbols.as_flattened_mut()
        }
    }
}
