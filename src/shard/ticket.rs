//! A ticket, and its bytes as `docs/format.md` specifies them.

use std::fmt;

use super::checksum::hash;
use super::frame::PlanId;
use super::wire::{Fields, put_u16, put_u32};
use super::{Header, HeaderError, Object};
use crate::{Plan, Prefer};

const MAGIC: [u8; 6] = *b"\x89MSCRt";
/// A preference's number is its position here, from 1.
const PREFERENCES: [Prefer; 3] = [Prefer::Traffic, Prefer::Reads, Prefer::Traces];
/// This version carries its plan. An earlier one is the number of a preference, from which each
/// party derives the plan.
const CARRYING: usize = 3;
/// Leaves room for the header and the lists.
const MAX_PLAN_LEN: usize = Ticket::MAX_LEN / 2;

/// All that the parties to a repair share: the object, the lost shards and the shards that may
/// help. It takes a few hundred bytes and holds none of the object's data.
///
/// It has the [best](crate::Code::best_plan) plan that its maker knows. Where the parties could
/// not derive that plan, it carries the plan's bytes, and is not [`compatible`](Self::compatible).
///
/// Helpers give it to [`send`](crate::stream::send), and new nodes to
/// [`rebuild`](crate::stream::rebuild), which has an example.
#[derive(Clone)]
pub struct Ticket {
    pub(crate) object: Object,
    pub(crate) id: PlanId,
    plan: Plan,
    pub(crate) prefer: Prefer,
    available: Vec<usize>,
    carries_plan: bool,
}

impl Ticket {
    /// No ticket is longer than this, and no shard header.
    pub const MAX_LEN: usize = 512 << 10;

    /// With the best plan, which it carries unless every party would derive the same.
    pub(crate) fn plan_for(
        object: Object,
        lost: &[usize],
        available: &[usize],
        prefer: Prefer,
    ) -> crate::Result<Self> {
        let plan = object.code().best_plan(lost, available, prefer)?;
        let (stored, derived) = (plan.to_bytes(), Self::derived(object, lost, available, prefer)?);
        let is_derived = prefer != Prefer::Traces && plan.id() == derived.plan.id();
        Ok(match is_derived || stored.len() > MAX_PLAN_LEN {
            true => derived,
            false => {
                Self { id: PlanId::of_stored(&stored), plan, prefer, carries_plan: true, ..derived }
            }
        })
    }

    /// With the plan that every version makes of these arguments.
    pub(crate) fn derived(
        object: Object,
        lost: &[usize],
        available: &[usize],
        prefer: Prefer,
    ) -> crate::Result<Self> {
        let prefer = if prefer == Prefer::Reads { prefer } else { Prefer::Traffic };
        let plan = object.code().plan_preferring(lost, available, prefer)?;
        let piece_len = object.layout.first_stripe().map_or(0, |stripe| stripe.piece_len);
        let (id, mut available) = (PlanId::new(&plan, piece_len)?, available.to_vec());
        available.sort_unstable();
        Ok(Self { id, object, plan, prefer, available, carries_plan: false })
    }

    /// The plan for each stripe, which names the lost shards and the helpers.
    #[must_use]
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The shards from which the helpers were chosen, in ascending order.
    #[must_use]
    pub fn available(&self) -> &[usize] {
        &self.available
    }

    pub(crate) fn has_magic(bytes: &[u8]) -> bool {
        bytes.starts_with(&MAGIC)
    }

    /// The ticket as it is stored and sent. Equal repairs give equal bytes.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        let prefer = PREFERENCES.iter().take_while(|&&known| known != self.prefer).count() + 1;
        put_u16(&mut out, if self.carries_plan { CARRYING } else { prefer });
        out.extend(self.id.0.to_le_bytes());
        for nodes in [self.plan.lost(), &self.available] {
            put_u16(&mut out, nodes.len());
            nodes.iter().for_each(|&node| put_u16(&mut out, node));
        }
        if self.carries_plan {
            let stored = self.plan.to_bytes();
            put_u16(&mut out, prefer);
            put_u32(&mut out, stored.len());
            out.extend(stored);
        }
        out.extend(self.object.header(0));
        out.extend(hash(&out).to_le_bytes());
        out
    }

    /// Parses exactly one ticket, or says what is wrong with it.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, String> {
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
        let id = PlanId(fields.u64().ok_or(invalid)?);
        let lost = ascending(&mut fields).ok_or(invalid)?;
        let available = ascending(&mut fields).ok_or(invalid)?;
        let (mut prefer, mut stored) = (version, None);
        if version == CARRYING {
            prefer = fields.u16().ok_or(invalid)?;
            let bytes = fields.u32().and_then(|len| fields.0.split_off(..len));
            stored = Some(bytes.ok_or(invalid)?);
        }
        let prefer = *prefer.checked_sub(1).and_then(|at| PREFERENCES.get(at)).ok_or(invalid)?;
        let object = match Header::parse(fields.0) {
            Ok(Header { object, index: 0 }) => object,
            Err(HeaderError::Unsupported(cause)) => return Err(cause),
            _ => return Err(invalid.into()),
        };
        let ticket = match stored {
            None => Self::derived(object, &lost, &available, prefer),
            Some(stored) => object.code().plan_from_bytes(stored).map(|plan| {
                let id = PlanId::of_stored(stored);
                Self { object, id, plan, prefer, available, carries_plan: true }
            }),
        };
        let ticket = ticket.map_err(|error| format!("it is invalid: {error}"))?;
        if !ticket.is_for(&lost) {
            return Err("its plan is for another repair".into());
        } else if ticket.id != id {
            return Err(
                "its maker plans this repair differently; use the same mscr everywhere".into()
            );
        }
        Ok(ticket)
    }

    /// Whether the plan rebuilds `lost` from among the available shards.
    fn is_for(&self, lost: &[usize]) -> bool {
        let may_help =
            |node: &usize| *node < self.plan.code().total_shards() && !lost.contains(node);
        self.plan.lost() == lost
            && self.available.iter().all(may_help)
            && self.plan.helpers().iter().all(|helper| self.available.contains(helper))
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket")
            .field("object", &self.object.id)
            .field("plan", &self.plan)
            .field("available", &self.available)
            .finish()
    }
}

fn ascending(fields: &mut Fields<'_>) -> Option<Vec<usize>> {
    let nodes: Vec<usize> = (0..fields.u16()?).map(|_| fields.u16()).collect::<Option<_>>()?;
    nodes.is_sorted_by(|a, b| a < b).then_some(nodes)
}
