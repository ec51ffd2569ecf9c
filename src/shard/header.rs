//! The header, with which a shard describes itself and its object.

use super::ObjectId;
use super::checksum::hash;
use super::layout::{LEAD_LEN, Layout, TAIL_LEN};
use super::wire::{Fields, put_u16, put_u32};
use crate::{Code, Family, Field};

pub(crate) const MAGIC: [u8; 8] = *b"\x89MSCR\r\n\x1a";
const LATEST_VERSION: usize = 2;
/// Above any real header, so that a damaged length cannot ask for much memory.
const MAX_LEN: usize = 256 << 10;
const FAMILIES: [Family; 5] =
    [Family::Rs, Family::Diagonal, Family::Paired, Family::Paper, Family::Coupled];

/// Why some bytes are not a usable header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum HeaderError {
    /// Not a shard at all, or damaged.
    Unrecognised,
    /// The checksum holds, but this version cannot use what the header says.
    Unsupported(String),
}

/// What all shards of an object have in common.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Object {
    pub layout: Layout,
    pub id: ObjectId,
    pub digests: Vec<u64>,
}

/// A parsed header.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Header {
    pub object: Object,
    pub index: usize,
}

/// The oldest version that has the family, so that older readers open all that they can.
fn version(family: Family) -> usize {
    if family == Family::Coupled { 2 } else { 1 }
}

/// The part of the header that is the same in every shard, and whose hash is the object id.
fn describe(layout: &Layout, digests: &[u64]) -> Vec<u8> {
    let code = layout.code();
    let family = code.family();
    let number = FAMILIES.iter().take_while(|&&known| known != family).count() + 1;
    let mut out = vec![number as u8, 8 * code.field().symbol_len() as u8];
    put_u16(&mut out, code.data_shards());
    put_u16(&mut out, code.parity_shards());
    let has_helpers = matches!(family, Family::Paired | Family::Diagonal | Family::Coupled);
    let has_digits = matches!(family, Family::Diagonal | Family::Coupled);
    put_u16(&mut out, if has_helpers { code.max_helpers() } else { 0 });
    put_u16(&mut out, if has_digits { code.digits() } else { 0 });
    put_u16(&mut out, code.parts().len());
    put_u32(&mut out, layout.row_bytes());
    out.extend(layout.object_len().to_le_bytes());
    for part in code.parts() {
        put_u16(&mut out, part.helpers());
        put_u16(&mut out, part.lost().len());
        part.lost().iter().for_each(|&node| put_u16(&mut out, node));
    }
    out.extend(digests.iter().flat_map(|digest| digest.to_le_bytes()));
    out
}

/// Fills in the id and the checksum of a header whose other fields are in place.
pub(crate) fn seal(header: &mut [u8]) {
    let id = ObjectId::of(&header[LEAD_LEN..header.len() - TAIL_LEN]);
    header[LEAD_LEN - id.0.len()..LEAD_LEN].copy_from_slice(&id.0);
    let (body, checksum) = header.split_at_mut(header.len() - 8);
    checksum.copy_from_slice(&hash(body).to_le_bytes());
}

impl Object {
    pub fn new(layout: Layout, digests: Vec<u64>) -> Self {
        Self { id: ObjectId::of(&describe(&layout, &digests)), layout, digests }
    }

    pub fn code(&self) -> &Code {
        self.layout.code()
    }

    /// The header of one shard.
    pub fn header(&self, index: usize) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        put_u16(&mut out, version(self.code().family()));
        put_u16(&mut out, index);
        put_u32(&mut out, self.layout.header_len());
        out.resize(LEAD_LEN, 0);
        out.extend(describe(&self.layout, &self.digests));
        put_u32(&mut out, self.layout.header_len());
        out.resize(self.layout.header_len(), 0);
        seal(&mut out);
        out
    }

    /// All that precedes the payload of one shard: its header and the padding.
    pub fn preamble(&self, index: usize) -> Vec<u8> {
        let mut out = self.header(index);
        out.resize(self.layout.payload_offset() as usize, 0);
        out
    }

    /// The two parts of a shard file that are neither payload nor table, each with its offset.
    pub fn envelope(&self, index: usize) -> [(u64, Vec<u8>); 2] {
        [(0, self.preamble(index)), (self.layout.trailer_offset(), self.header(index))]
    }
}

impl Header {
    /// The length of the header that `start` begins with, if it may be one.
    pub fn len_from_start(start: &[u8]) -> Option<usize> {
        plausible(Fields(start.strip_prefix(&MAGIC)?.get(4..)?).u32()?)
    }

    /// The length of the header that `end` ends with, if it may be one.
    pub fn len_from_end(end: &[u8]) -> Option<usize> {
        plausible(Fields(end.last_chunk::<TAIL_LEN>()?).u32()?)
    }

    /// Parses exactly one header.
    pub fn parse(bytes: &[u8]) -> Result<Self, HeaderError> {
        let (body, checksum) = bytes.split_last_chunk().ok_or(HeaderError::Unrecognised)?;
        if Self::len_from_start(bytes) != Some(bytes.len()) || hash(body).to_le_bytes() != *checksum
        {
            return Err(HeaderError::Unrecognised);
        }
        let invalid = || HeaderError::Unsupported("its header contradicts itself".into());
        let header = Self::parse_fields(Fields(&body[MAGIC.len()..]))
            .ok_or_else(invalid)?
            .map_err(HeaderError::Unsupported)?;
        // One comparison checks the id, the lengths and every field that the family leaves unused.
        let object = &header.object;
        if header.index >= object.code().total_shards() || object.header(header.index) != bytes {
            return Err(invalid());
        }
        if object.layout.object_len() == 0 && object.digests.iter().any(|&d| d != hash(&[])) {
            return Err(invalid());
        }
        Ok(header)
    }

    /// `None` if the fields run out or name nothing known; `Err` with any other objection.
    fn parse_fields(mut fields: Fields<'_>) -> Option<Result<Self, String>> {
        let version = fields.u16()?;
        if version > LATEST_VERSION {
            return Some(Err(format!("it has format version {version}; use a newer mscr")));
        }
        let index = fields.u16()?;
        let _length_and_id: [u8; 20] = fields.array()?;
        let [family, bits] = fields.array()?;
        let family = *FAMILIES.get(usize::from(family).checked_sub(1)?)?;
        let field = match bits {
            8 => Field::Gf8,
            16 => Field::Gf16,
            _ => return None,
        };
        let (data, parity) = (fields.u16()?, fields.u16()?);
        let (helpers, digits, parts) = (fields.u16()?, fields.u16()?, fields.u16()?);
        let (row_bytes, object_len) = (fields.u32()?, fields.u64()?);

        let mut builder = Code::builder(data, parity).family(family).field(field);
        if helpers != 0 {
            builder = builder.max_helpers(helpers);
        }
        if digits != 0 {
            builder = builder.digits(digits);
        }
        for _ in 0..parts {
            let (helpers, lost) = (fields.u16()?, fields.u16()?);
            let lost: Vec<usize> = (0..lost).map(|_| fields.u16()).collect::<Option<_>>()?;
            builder = builder.set(&lost, helpers);
        }
        let digests: Vec<u64> = (0..data + parity).map(|_| fields.u64()).collect::<Option<_>>()?;
        let layout = builder
            .build()
            .map_err(|error| error.to_string())
            .and_then(|code| Layout::new(code, row_bytes, object_len).map_err(|e| e.to_string()));
        Some(match layout {
            Ok(layout) => Ok(Self { object: Object::new(layout, digests), index }),
            Err(reason) => Err(format!("its header is invalid: {reason}")),
        })
    }
}

fn plausible(len: usize) -> Option<usize> {
    (LEAD_LEN + TAIL_LEN..=MAX_LEN).contains(&len).then_some(len)
}
