//! The bytes of a ticket, as `docs/format.md` specifies them.

use super::checksum::hash;
use super::frame::PlanId;
use super::wire::{Fields, put_u16};
use super::{Header, HeaderError, Object};
use crate::Prefer;

const MAGIC: [u8; 6] = *b"\x89MSCRt";
/// A version differs from the one before only in how the plan is chosen.
const VERSIONS: [Prefer; 2] = [Prefer::Traffic, Prefer::Reads];

/// What a ticket says. Nothing here has been checked against the code.
pub(crate) struct Terms {
    pub object: Object,
    pub plan: PlanId,
    pub prefer: Prefer,
    pub lost: Vec<usize>,
    pub available: Vec<usize>,
}

impl Terms {
    pub fn has_magic(bytes: &[u8]) -> bool {
        bytes.starts_with(&MAGIC)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        put_u16(&mut out, VERSIONS.iter().take_while(|&&known| known != self.prefer).count() + 1);
        out.extend(self.plan.0.to_le_bytes());
        for nodes in [&self.lost, &self.available] {
            put_u16(&mut out, nodes.len());
            nodes.iter().for_each(|&node| put_u16(&mut out, node));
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
        let Some(&prefer) = VERSIONS.get(version.checked_sub(1).ok_or(invalid)?) else {
            return Err(format!("it has format version {version}; use a newer mscr"));
        };
        let plan = PlanId(fields.u64().ok_or(invalid)?);
        let lost = ascending(&mut fields).ok_or(invalid)?;
        let available = ascending(&mut fields).ok_or(invalid)?;
        match Header::parse(fields.0) {
            Ok(Header { object, index: 0 }) => Ok(Self { object, plan, prefer, lost, available }),
            Err(HeaderError::Unsupported(cause)) => Err(cause),
            _ => Err(invalid.into()),
        }
    }
}

fn ascending(fields: &mut Fields<'_>) -> Option<Vec<usize>> {
    let nodes: Vec<usize> = (0..fields.u16()?).map(|_| fields.u16()).collect::<Option<_>>()?;
    nodes.is_sorted().then_some(nodes)
}
