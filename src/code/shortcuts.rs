//! The ways of `rs` around its matrix: a compiled circuit, or a transform where that is cheaper.
//!
//! Each gives the matrix's bytes. Each answers `None` to a call that is not for it or not well
//! formed, and the general path then runs it or names the fault.

use super::{Code, Construction, Definition, NodeSet, Prepared, Shard};
use crate::error::{Error, Result};
use crate::field::Field;
use crate::kernel::{Circuit, Transform, Value, Values};

/// The shapes that stores run. Each adds to the time that a release takes to build.
const BUILT_IN: [Circuit; 11] = [
    Circuit::of::<4, 2>(),
    Circuit::of::<6, 3>(),
    Circuit::of::<8, 4>(),
    Circuit::of::<10, 4>(),
    Circuit::of::<12, 4>(),
    Circuit::of::<8, 8>(),
    Circuit::of::<7, 13>(),
    Circuit::of::<10, 10>(),
    Circuit::of::<18, 6>(),
    Circuit::of::<10, 20>(),
    Circuit::of::<32, 32>(),
];

impl Prepared for Transform {
    fn bytes(&self) -> usize {
        self.bytes()
    }
}

impl Definition {
    fn is_rs(&self) -> bool {
        matches!(self.construction, Construction::Rs(_))
    }

    fn suits(&self, circuit: &Circuit) -> bool {
        self.is_rs()
            && self.field == Field::Gf8
            && circuit.has_shape(self.data_shards, self.total_shards - self.data_shards)
    }

    pub(super) fn built_in_circuit(&self) -> Option<Circuit> {
        BUILT_IN.into_iter().find(|circuit| self.suits(circuit))
    }
}

impl Code {
    /// Has your compiler build an encoder for this code's shape, `K` + `M`, which
    /// [`encode`](Self::encode) and [`verify`](Self::verify) then use. The bytes stay the same.
    ///
    /// Such a *circuit* keeps a column of the stripe in registers, and has no tables to prepare. It
    /// gains most on short shards, and with many parity shards. These shapes have one without
    /// asking: 4+2, 6+3, 8+4, 10+4, 12+4, 8+8, 7+13, 10+10, 18+6, 10+20 and 32+32.
    ///
    /// Each shape adds to the time of a release build, and to the program's size, in proportion to
    /// its shards. With debug assertions it adds little, and is not fast.
    ///
    /// ```
    /// use mscr::{Code, Family};
    ///
    /// let plain = Code::builder(9, 3).family(Family::Rs).build()?;
    /// let compiled = plain.clone().with_circuit::<9, 3>()?;
    /// assert_eq!(compiled.encode_object(&[7; 9000])?, plain.encode_object(&[7; 9000])?);
    /// # Ok::<(), mscr::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::InvalidParameter`] unless this is [`Rs`](crate::Family::Rs) at `K` + `M`, in GF(2^8)
    /// and with its own matrix. A shape with no parity or more than 256 shards does not compile.
    pub fn with_circuit<const K: usize, const M: usize>(self) -> Result<Self> {
        let circuit = Circuit::of::<K, M>();
        if !self.definition.suits(&circuit) {
            return Err(Error::parameter(format!(
                "this circuit is for `rs` {K}+{M} in GF(2^8) with its own matrix, not for {self}"
            )));
        }
        Ok(Self { circuit: Some(circuit), ..self })
    }

    #[inline]
    pub(super) fn encode_by_shortcut(
        &self,
        data: &[impl AsRef<[u8]>],
        parity: &mut [impl AsMut<[u8]>],
    ) -> Option<Result<()>> {
        if let Some(circuit) = &self.circuit {
            return circuit.encode(self.kernel, data, parity).map(Ok);
        }
        if !self.extends_by_transform() || data.len() != self.data_shards() {
            return None;
        }
        let known = data.iter().map(|shard| Value::Known(shard.as_ref()));
        let wanted = parity.iter_mut().map(|shard| Value::Wanted(shard.as_mut()));
        Some(self.extend(data.len() + wanted.len(), known.chain(wanted))?.map(drop))
    }

    #[inline]
    pub(super) fn verify_by_shortcut(&self, shards: &[impl AsRef<[u8]>]) -> Option<Result<bool>> {
        if let Some(circuit) = &self.circuit {
            return circuit.verify(self.kernel, shards).map(Ok);
        }
        if !self.extends_by_transform() {
            return None;
        }
        let (data, parity) = shards.split_at_checked(self.data_shards())?;
        let known = data.iter().map(|shard| Value::Known(shard.as_ref()));
        let expected = parity.iter().map(|shard| Value::Expected(shard.as_ref()));
        self.extend(shards.len(), known.chain(expected))
    }

    /// `present` and `wanted` are the checked indices of `have` and `want`.
    #[inline]
    pub(super) fn reconstruct_by_shortcut(
        &self,
        (have, present): (&[Shard<impl AsRef<[u8]>>], &NodeSet),
        (want, wanted): (&mut [Shard<impl AsMut<[u8]>>], &NodeSet),
    ) -> Option<Result<()>> {
        let (terms, len) = (self.data_shards() * want.len(), have.first()?.bytes.as_ref().len());
        let pays = || {
            Transform::pays_to_decode(self.kernel, self.field(), terms, self.total_shards(), len)
        };
        if !(self.definition.is_rs() && pays()) {
            return None;
        }
        let known = have.iter().map(|shard| (shard.index, Value::Known(shard.bytes.as_ref())));
        let found = want.iter_mut().map(|shard| (shard.index, Value::Wanted(shard.bytes.as_mut())));
        let values = Values::new(self.field(), self.total_shards(), known.chain(found))?;
        Some(self.decode(present, wanted, values))
    }

    #[inline]
    fn extends_by_transform(&self) -> bool {
        self.definition.is_rs()
            && Transform::pays_to_extend(self.kernel, self.data_shards(), self.total_shards())
    }

    #[inline(never)]
    fn extend<'a>(
        &self,
        count: usize,
        values: impl Iterator<Item = Value<'a>>,
    ) -> Option<Result<bool>> {
        let (field, total) = (self.field(), self.total_shards());
        let mut values =
            Values::new(field, total, values.enumerate()).filter(|_| count == total)?;
        let make = || Ok(Transform::extending(field, self.data_shards(), total));
        Some(self.with_cached([], make, |transform| transform.run(self.kernel, &mut values)))
    }

    fn decode(&self, present: &NodeSet, wanted: &NodeSet, mut values: Values<'_>) -> Result<()> {
        let [have, want] = [present, wanted].map(|set| set.words(self.total_shards()));
        let make = || {
            let sources = self.definition.sources(present.to_vec(), |_| false)?;
            Ok(Transform::decoding(self.field(), &sources, &wanted.to_vec()))
        };
        let key = have.iter().chain(want).copied();
        self.with_cached(key, make, |transform| transform.run(self.kernel, &mut values)).map(drop)
    }
}
