//! The frame around a repair message: one link of one stripe.

use std::fmt;

use super::ObjectId;
use super::checksum::hash;
use super::wire::{Fields, put_u16, put_u32};
use crate::Plan;

const MAGIC: [u8; 6] = *b"\x89MSCRm";
const VERSION: usize = 1;
/// Bytes before the payload.
pub(crate) const HEAD_LEN: usize = 48;
const CHECKSUM_LEN: usize = 8;

/// The identity of a repair plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PlanId(pub u64);

impl PlanId {
    /// `piece_len` is that of the object's first stripe, so one id serves every stripe.
    pub fn new(plan: &Plan, piece_len: usize) -> crate::Result<Self> {
        let mut bytes = Vec::new();
        put_u16(&mut bytes, plan.scheme_number().into());
        for nodes in [plan.lost(), plan.helpers()] {
            put_u16(&mut bytes, nodes.len());
            nodes.iter().for_each(|&node| put_u16(&mut bytes, node));
        }
        for link in plan.links(piece_len)? {
            put_u16(&mut bytes, link.from);
            put_u16(&mut bytes, link.to);
            put_u32(&mut bytes, link.len);
        }
        Ok(Self(hash(&bytes)))
    }

    /// Of a plan that travels as these bytes.
    pub fn of_stored(plan: &[u8]) -> Self {
        Self(hash(plan))
    }
}

/// Why a frame is not the one that its receiver waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameError {
    Unrecognised,
    Version,
    Object,
    Plan,
    Link,
    Stripe,
    Length,
    Checksum,
}

impl fmt::Display for FrameError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unrecognised => "it is not a repair message",
            Self::Version => "it has another format version",
            Self::Object => "it belongs to another object",
            Self::Plan => "it belongs to another repair plan",
            Self::Link => "it has another sender or receiver",
            Self::Stripe => "it belongs to another stripe",
            Self::Length => "it has the wrong length",
            Self::Checksum => "it fails its checksum",
        })
    }
}

/// All that a frame says about its payload. The receiver knows it beforehand from the plan, so no
/// buffer is ever sized by what arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub object: ObjectId,
    pub plan: PlanId,
    pub from: usize,
    pub to: usize,
    pub stripe: u64,
    pub len: usize,
}

impl Label {
    pub fn frame_len(&self) -> usize {
        HEAD_LEN + self.len + CHECKSUM_LEN
    }

    /// The place of the payload in a frame of [`Self::frame_len`] bytes.
    pub fn payload_mut<'a>(&self, frame: &'a mut [u8]) -> &'a mut [u8] {
        &mut frame[HEAD_LEN..][..self.len]
    }

    /// Completes a frame whose payload is in place.
    pub fn seal(&self, frame: &mut [u8]) {
        let mut head = MAGIC.to_vec();
        put_u16(&mut head, VERSION);
        head.extend(self.object.0);
        head.extend(self.plan.0.to_le_bytes());
        put_u16(&mut head, self.from);
        put_u16(&mut head, self.to);
        put_u32(&mut head, self.len);
        head.extend(self.stripe.to_le_bytes());
        let (body, checksum) = frame.split_at_mut(HEAD_LEN + self.len);
        body[..HEAD_LEN].copy_from_slice(&head);
        checksum.copy_from_slice(&hash(body).to_le_bytes());
    }

    /// Reads the label from the first [`HEAD_LEN`] bytes of a frame. It is not yet checksummed.
    pub fn parse(head: &[u8]) -> Result<Self, FrameError> {
        let mut fields = Fields(head.strip_prefix(&MAGIC).ok_or(FrameError::Unrecognised)?);
        if fields.u16().ok_or(FrameError::Length)? != VERSION {
            return Err(FrameError::Version);
        }
        let mut label = || {
            Some(Self {
                object: ObjectId(fields.array()?),
                plan: PlanId(fields.u64()?),
                from: fields.u16()?,
                to: fields.u16()?,
                len: fields.u32()?,
                stripe: fields.u64()?,
            })
        };
        label().ok_or(FrameError::Length)
    }

    /// Checks that a frame starts with this label.
    pub fn check_head(&self, head: &[u8]) -> Result<(), FrameError> {
        let found = Self::parse(head)?;
        let checks = [
            (found.object == self.object, FrameError::Object),
            (found.plan == self.plan, FrameError::Plan),
            (found.from == self.from && found.to == self.to, FrameError::Link),
            (found.stripe == self.stripe, FrameError::Stripe),
            (found.len == self.len, FrameError::Length),
        ];
        checks.into_iter().try_for_each(|(holds, error)| holds.then_some(()).ok_or(error))
    }

    /// The payload of a frame that is whole and has this label.
    pub fn open<'a>(&self, frame: &'a [u8]) -> Result<&'a [u8], FrameError> {
        self.check_head(frame)?;
        if frame.len() != self.frame_len() {
            return Err(FrameError::Length);
        }
        let (body, checksum) = frame.split_at(HEAD_LEN + self.len);
        if hash(body).to_le_bytes() != checksum {
            return Err(FrameError::Checksum);
        }
        Ok(&body[HEAD_LEN..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Code;

    const LABEL: Label =
        Label { object: ObjectId([7; 16]), plan: PlanId(9), from: 1, to: 2, stripe: 3, len: 5 };

    fn frame(label: Label) -> Vec<u8> {
        let mut frame = vec![0xAA; label.frame_len()];
        label.seal(&mut frame);
        frame
    }

    #[test]
    fn the_bytes_are_as_specified() {
        let mut body = b"\x89MSCRm\x01\0".to_vec();
        body.extend([7; 16]);
        body.extend(b"\x09\0\0\0\0\0\0\0\x01\0\x02\0\x05\0\0\0\x03\0\0\0\0\0\0\0");
        body.extend([0xAA; 5]);
        body.extend(hash(&body).to_le_bytes());
        assert_eq!(frame(LABEL), body);
        assert_eq!(LABEL.open(&body), Ok(&[0xAA; 5][..]));
    }

    #[test]
    fn a_message_for_another_repair_is_refused() {
        for (other, error) in [
            (Label { object: ObjectId([8; 16]), ..LABEL }, FrameError::Object),
            (Label { plan: PlanId(10), ..LABEL }, FrameError::Plan),
            (Label { from: 0, ..LABEL }, FrameError::Link),
            (Label { to: 0, ..LABEL }, FrameError::Link),
            (Label { stripe: 4, ..LABEL }, FrameError::Stripe),
            (Label { len: 6, ..LABEL }, FrameError::Length),
        ] {
            assert_eq!(LABEL.open(&frame(other)), Err(error));
        }
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        let good = frame(LABEL);
        for bit in 0..good.len() * 8 {
            let mut bad = good.clone();
            bad[bit / 8] ^= 1 << (bit % 8);
            assert!(LABEL.open(&bad).is_err());
            assert!(LABEL.open(&good[..bit / 8]).is_err());
        }
    }

    #[test]
    fn other_helpers_make_another_plan_id() {
        let code = Code::new(4, 3).unwrap();
        let id = |helpers: &[usize]| PlanId::new(&code.plan(&[0], helpers).unwrap(), 1024).unwrap();
        assert_eq!(id(&[1, 2, 3, 4, 5]), id(&[5, 4, 3, 2, 1]));
        assert_ne!(id(&[1, 2, 3, 4, 5]), id(&[1, 2, 3, 4, 6]));
    }
}
