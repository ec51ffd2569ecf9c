//! The bytes of a ticket, as `docs/format.md` specifies them.

use super::checksum::hash;
use super::frame::PlanId;
use super::wire::{Fields, put_u16, put_u32};
use super::{Header, HeaderError, Object};
use crate::Prefer;

const MAGIC: [u8; 6] = *b"\x89MSCRt";
/// A preference's number is its position here, from 1.
const PREFERENCES: [Prefer; 3] = [Prefer::Traffic, Prefer::Reads, Prefer::Traces];
/// This version carries its plan. An earlier one is the number of a preference, from which each
/// party derives the plan.
const CARRYING: usize = 3;

/// What a ticket says. Nothing here has been checked against the code.
pub(crate) struct Terms {
    pub object: Object,
    pub plan: PlanId,
    pub prefer: Prefer,
    pub lost: Vec<usize>,
    pub available: Vec<usize>,
    /// The plan's bytes, unless it is derived.
    pub stored: Option<Vec<u8>>,
}

impl Terms {
    pub fn has_magic(bytes: &[u8]) -> bool {
        bytes.starts_with(&MAGIC)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        let prefer = PREFERENCES.iter().take_while(|&&known| known != self.prefer).count() + 1;
        put_u16(&mut out, if self.stored.is_some() { CARRYING } else { prefer });
        out.extend(self.plan.0.to_le_bytes());
        for nodes in [&self.lost, &self.available] {
            put_u16(&mut out, nodes.len());
            nodes.iter().for_each(|&node| put_u16(&mut out, node));
        }
        if let Some(stored) = &self.stored {
            put_u16(&mut out, prefer);
            put_u32(&mut out, stored.len());
            out.extend(stored);
        }
        out.extend(self.object.header(0));
        out.extend(hash(&out).to_le_bytes());
        out
    }

    /// Parses exactly one ticket, or says what is wrong with it.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        if !Self::has_magic(bytes) {
            return Err("it is not a ticket".into());
        }
        let body = (bytes[MAGIC.len()..].split_last_chunk::<8>())
            .filter(|(_, checksum)| hash(&bytes[..bytes.len() - 8]).to_le_bytes() == **checksum);
        let mut fields = Fields(body.ok_or("it is damaged or cut short; copy it again")?.0);
        let invalid = "it contradicts itself; make a new one";
        let version = fields.u16().ok_or(invalid)?;
        if version > CARRYING {
            return Err(format!("it has format version {version}; use a newer mscr"));
        }
        let plan = PlanId(fields.u64().ok_or(invalid)?);
        let lost = ascending(&mut fields).ok_or(invalid)?;
        let available = ascending(&mut fields).ok_or(invalid)?;
        let (mut prefer, mut stored) = (version, None);
        if version == CARRYING {
            prefer = fields.u16().ok_or(invalid)?;
            let bytes = fields.u32().and_then(|len| fields.0.split_off(..len));
            stored = Some(bytes.ok_or(invalid)?.to_vec());
        }
        let prefer = *prefer.checked_sub(1).and_then(|at| PREFERENCES.get(at)).ok_or(invalid)?;
        match Header::parse(fields.0) {
            Ok(Header { object, index: 0 }) => {
                Ok(Self { object, plan, prefer, lost, available, stored })
            }
            Err(HeaderError::Unsupported(cause)) => Err(cause),
            _ => Err(invalid.into()),
        }
    }
}

fn ascending(fields: &mut Fields<'_>) -> Option<Vec<usize>> {
    let nodes: Vec<usize> = (0..fields.u16()?).map(|_| fields.u16()).collect::<Option<_>>()?;
    nodes.is_sorted_by(|a, b| a < b).then_some(nodes)
}
