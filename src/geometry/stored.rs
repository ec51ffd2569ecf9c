//! A geometry as bytes. The form is frozen: a version, the alignment of a short stripe's rows,
//! three little-endian numbers of 64 bits (the object's length, a row's, the unit), and the code.

use super::Geometry;
use crate::code::Code;
use crate::error::{Error, Result};

const VERSION: u8 = 1;

impl Geometry {
    /// The geometry and its code, in a form that later versions will read. It takes 26 bytes more
    /// than [`Code::to_bytes`], so 37 for most codes. They carry no checksum.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        let numbers = [self.object_len, self.row_len as u64, self.unit as u64];
        let mut bytes = vec![VERSION, self.short_align as u8];
        bytes.extend(numbers.into_iter().flat_map(u64::to_le_bytes).chain(self.code.to_bytes()));
        bytes
    }

    /// The geometry that gave these bytes in [`to_bytes`](Self::to_bytes).
    ///
    /// # Errors
    ///
    /// [`Error::InvalidParameter`] if they describe no geometry, and others as for
    /// [`Code::from_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let refusal =
            |why: &str| Error::parameter(format!("these bytes are not a stored geometry: {why}"));
        if let Some(version) = bytes.first().filter(|&&version| version > VERSION) {
            let why = format!("their version is {version}, so a newer mscr may read them");
            return Err(refusal(&why));
        }
        let Some((&[VERSION, short_align, ref numbers @ ..], code)) =
            bytes.split_first_chunk::<26>()
        else {
            return Err(refusal("they are cut short or malformed"));
        };
        let number = |at: usize| u64::from_le_bytes(numbers.as_chunks().0[at]);
        let size = |at: usize| usize::try_from(number(at)).unwrap_or(usize::MAX);
        let geometry = Self {
            code: Code::from_bytes(code)?,
            object_len: number(0),
            row_len: size(1),
            unit: size(2),
            short_align: short_align.into(),
        };
        geometry.checked().map_err(|error| refusal(&error.to_string()))
    }
}
