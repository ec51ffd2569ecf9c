//! A plan as bytes, as `docs/format.md` specifies them.
//!
//! They hold choices, and never coefficients. A receiver works those out from the code, so whatever
//! it accepts rebuilds the right bytes.

use std::sync::Arc;

use super::Plan;
use super::diagonal::DiagonalScheme;
use super::paired::PairedScheme;
use super::paper::PaperScheme;
use super::reading::Reading;
use super::scheme::Scheme;
use super::traces::TraceScheme;
use crate::code::{Code, Construction};
use crate::error::{Error, Result};
use crate::hash::fnv;
use crate::read::Runs;

const MAGIC: [u8; 6] = *b"\x89MSCRp";
const VERSION: usize = 1;
/// Sets the keys of stored plans apart from those of requests, which start with a small number.
const CACHE_TAG: u64 = u64::MAX;

/// A scheme's number in a stored plan.
#[derive(Clone, Copy)]
pub(super) enum SchemeKind {
    Reading = 1,
    Paired,
    Diagonal,
    Paper,
    Traces,
}

const KINDS: [SchemeKind; 5] = [
    SchemeKind::Reading,
    SchemeKind::Paired,
    SchemeKind::Diagonal,
    SchemeKind::Paper,
    SchemeKind::Traces,
];

impl Plan {
    /// The code, the shards and all the planner's choices, with a checksum, in a form that later
    /// versions will read. One party makes a plan, and the others read it with
    /// [`Code::plan_from_bytes`]. At 10+4 that is under 200 bytes.
    ///
    /// ```
    /// use mscr::{Code, Prefer};
    ///
    /// let code: Code = "rs:4+2".parse()?;
    /// let plan = code.best_plan(&[0], &[1, 2, 3, 4, 5], Prefer::Traces)?;
    /// assert_eq!(code.plan_from_bytes(&plan.to_bytes())?.id(), plan.id());
    /// # Ok::<(), mscr::Error>(())
    /// ```
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        let (mut writer, code) = (PlanWriter(MAGIC.to_vec()), self.code().to_bytes());
        writer.number(VERSION);
        writer.number(code.len());
        writer.bytes(&code);
        writer.shards(self.lost());
        writer.number(self.is_degraded().into());
        self.0.scheme.store(&mut writer);
        writer.bytes(&fnv(writer.0.iter().copied()).to_le_bytes());
        writer.0
    }
}

impl Code {
    /// The plan that gave these bytes in [`Plan::to_bytes`]. Wherever they came from, a plan that
    /// it returns rebuilds its [`lost`](Plan::lost) shards of this code. Plans are cached.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidParameter`] if the bytes are damaged, need a newer version, are for another
    /// code, or would not rebuild the shards.
    pub fn plan_from_bytes(&self, bytes: &[u8]) -> Result<Plan> {
        let words = bytes.chunks(8).map(|word| word.iter().fold(0, |w, &b| w << 8 | u64::from(b)));
        let key = [CACHE_TAG, bytes.len() as u64].into_iter().chain(words);
        self.cached(key, || self.parse_plan(bytes))
    }

    fn parse_plan(&self, bytes: &[u8]) -> Result<Plan> {
        if !bytes.starts_with(&MAGIC) {
            return Err(refusal("they do not start like one"));
        }
        let body = (bytes.split_last_chunk())
            .filter(|(body, checksum)| fnv(body.iter().copied()).to_le_bytes() == **checksum)
            .and_then(|(body, _)| body.get(MAGIC.len()..));
        let mut reader = PlanReader(body.ok_or_else(|| refusal("they are damaged or cut short"))?);
        match reader.number().ok_or_else(malformed)? {
            VERSION => {}
            version => return Err(unknown("version", version)),
        }
        let code = reader.number().and_then(|len| reader.bytes(len)).ok_or_else(malformed)?;
        if code != self.to_bytes() {
            let other = Code::from_bytes(code).map_or("an unknown code".into(), |code| code.spec());
            return Err(Error::parameter(format!("this plan is for {other}, not {}", self.spec())));
        }
        Some(reader.plan(self)?).filter(|plan| plan.to_bytes() == bytes).ok_or_else(malformed)
    }
}

fn refusal(why: &str) -> Error {
    Error::parameter(format!("these bytes are not a stored plan: {why}"))
}

fn malformed() -> Error {
    refusal("they contradict each other")
}

fn unknown(what: &str, number: usize) -> Error {
    refusal(&format!("their {what} is {number}, so a newer mscr may read them"))
}

#[derive(Default)]
pub(super) struct PlanWriter(pub Vec<u8>);

impl PlanWriter {
    /// As LEB128.
    pub fn number(&mut self, mut number: usize) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    pub fn kind(&mut self, kind: SchemeKind) {
        self.number(kind as usize);
    }

    pub fn shards(&mut self, shards: &[usize]) {
        [shards.len()].iter().chain(shards).for_each(|&number| self.number(number));
    }

    /// Their count, and for each its distance from the one before and its length.
    pub fn runs(&mut self, runs: &Runs) {
        self.number(runs.ranges().count());
        let mut end = 0;
        for run in runs.ranges() {
            self.number(run.start - end);
            self.number(run.len());
            end = run.end;
        }
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }
}

/// Reads what a [`PlanWriter`] wrote. Each method is `None` if the bytes run out or make no sense.
pub(super) struct PlanReader<'a>(&'a [u8]);

impl<'a> PlanReader<'a> {
    /// No number of a plan takes more than 28 bits.
    pub fn number(&mut self) -> Option<usize> {
        let len = self.0.iter().take(4).position(|&byte| byte < 0x80)? + 1;
        Some(self.bytes(len)?.iter().rev().fold(0, |number, b| number << 7 | usize::from(b & 0x7F)))
    }

    pub fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    /// Ascending shards of `code`, none of them `lost`.
    pub fn shards(&mut self, code: &Code, lost: &[usize]) -> Option<Vec<usize>> {
        let shards: Vec<usize> =
            (0..self.number()?).map(|_| self.number()).collect::<Option<_>>()?;
        let fits =
            |shard: &usize| *shard < code.total_shards() && lost.binary_search(shard).is_err();
        (shards.is_sorted_by(|a, b| a < b) && shards.iter().all(fits)).then_some(shards)
    }

    pub fn runs(&mut self, limit: usize) -> Option<Runs> {
        let (count, mut end) = (self.number()?, 0);
        let run = |_| {
            let start = end + self.number()?;
            end = start + self.number()?;
            (end <= limit).then_some(start..end)
        };
        (0..count).map(run).collect()
    }

    fn plan(&mut self, code: &Code) -> Result<Plan> {
        let lost =
            self.shards(code, &[]).filter(|lost| (1..=code.parity_shards()).contains(&lost.len()));
        let (Some(lost), Some(degraded), Some(number)) = (lost, self.number(), self.number())
        else {
            return Err(malformed());
        };
        let kind = KINDS.into_iter().find(|&kind| kind as usize == number);
        let scheme = self.scheme(code, &lost, kind.ok_or_else(|| unknown("scheme", number))?);
        let scheme =
            scheme.ok_or_else(|| refusal("what they plan would not rebuild the shards"))?;
        Ok(Plan::new(code, lost, scheme, degraded != 0))
    }

    fn scheme(&mut self, code: &Code, lost: &[usize], kind: SchemeKind) -> Option<Arc<dyn Scheme>> {
        Some(match (kind, code.construction(), lost) {
            (SchemeKind::Reading, ..) => Arc::new(Reading::read(code, lost, self)?),
            (SchemeKind::Paired, Construction::Paired(paired), _) => {
                let helpers = self.shards(code, lost)?;
                Arc::new(PairedScheme::new(code, *paired, lost, &helpers, helpers.len())?)
            }
            (SchemeKind::Diagonal, Construction::Diagonal(diagonal), _) => {
                Arc::new(DiagonalScheme::read(code, *diagonal, lost, self)?)
            }
            (SchemeKind::Paper, Construction::Paper(paper), _) => {
                Arc::new(PaperScheme::new(paper, lost, &self.shards(code, lost)?)?)
            }
            (SchemeKind::Traces, _, &[lost]) => Arc::new(TraceScheme::read(code, lost, self)?),
            _ => return None,
        })
    }
}
