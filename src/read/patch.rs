//! Decoding from k shards that have a few gaps.
//!
//! Every other symbol is linear in the gaps. So decode with zeros in them, see how far off some
//! symbols of other shards come out, fill the gaps from that, and decode again. This takes two
//! decodes, but no more reads than k shards' worth, and it works however the rows are tied.

use super::runs::Runs;
use crate::code::checks::Symbol;
use crate::code::{Code, Shard};
use crate::field::{Element, Field, Matrix, add_multiple};

const MAX_GAPS: usize = 512;
/// The most memory for the trial decode, in which each gap has a column.
const MAX_BYTES: usize = 128 << 20;

#[derive(Clone)]
pub(super) struct Patch {
    /// Ascending.
    pub sources: Vec<usize>,
    /// The gaps that are filled. Nothing wanted depends on the others.
    pub gaps: Vec<Symbol>,
    /// As many symbols of other shards.
    pub probes: Vec<Symbol>,
    /// Gives the gaps from the probes' errors.
    pub fill: Matrix,
}

/// A patch, and the wanted symbols that even it leaves open.
pub(super) struct Patched {
    pub patch: Patch,
    pub holes: Vec<Symbol>,
}

/// A combination of probes, in which one gap has the factor 1 and every other such gap none.
struct Line {
    gap: usize,
    /// The factor of each gap, and then of each probe.
    factors: Vec<Element>,
}

impl Patch {
    /// `None` if the k fullest shards have too many gaps.
    pub fn find(code: &Code, missing: &[Runs], lost: &[Runs]) -> Option<Patched> {
        let mut nodes: Vec<usize> = (0..code.total_shards()).collect();
        nodes.sort_by_key(|&node| missing[node].len());
        let (sources, others) = nodes.split_at_mut(code.data_shards());
        sources.sort_unstable();
        let gaps = sources
            .iter()
            .flat_map(|&node| missing[node].members().map(move |row| Symbol { node, row }));
        let gaps: Vec<Symbol> = gaps.take(MAX_GAPS + 1).collect();
        let effects = Effects::new(code, sources, others, &gaps)?;

        let (field, count) = (code.field(), gaps.len());
        let (mut lines, mut probes) = (Vec::<Line>::new(), Vec::new());
        let present = |&node: &usize| {
            missing[node].gaps(0..code.rows()).flatten().map(move |row| Symbol { node, row })
        };
        for symbol in others.iter().flat_map(present) {
            if lines.len() == count {
                break;
            }
            let mut factors = reduced(field, &lines, effects.on(symbol));
            let Some(gap) = factors[..count].iter().position(|&factor| factor != 0) else {
                continue;
            };
            factors[count + probes.len()] = 1;
            let lead = factors[gap];
            factors.iter_mut().for_each(|factor| *factor = field.div(*factor, lead));
            for line in &mut lines {
                let factor = line.factors[gap];
                add_multiple(field, &mut line.factors, factor, &factors);
            }
            lines.push(Line { gap, factors });
            probes.push(symbol);
        }
        let is_open = |symbol: &Symbol| {
            lines.len() < count
                && reduced(field, &lines, effects.on(*symbol))[..count].iter().any(|&x| x != 0)
        };
        let holes = Runs::symbols(lost).filter(is_open).collect();
        let fill =
            Matrix::from_fn(field, lines.len(), lines.len(), |i, j| lines[i].factors[count + j]);
        let gaps = lines.iter().map(|line| gaps[line.gap]).collect();
        Some(Patched { patch: Self { sources: sources.to_vec(), gaps, probes, fill }, holes })
    }
}

/// The factors of the gaps less what `lines` account for, followed by those of the probes.
fn reduced(field: Field, lines: &[Line], mut factors: Vec<Element>) -> Vec<Element> {
    factors.resize(2 * factors.len(), 0);
    for line in lines {
        let factor = factors[line.gap];
        add_multiple(field, &mut factors, factor, &line.factors);
    }
    factors
}

/// A stripe in which column i has a one in gap i, and zeros in the rest of the sources.
struct Effects {
    shards: Vec<Shard<Vec<u8>>>,
    row_len: usize,
    symbol_len: usize,
}

impl Effects {
    fn new(code: &Code, sources: &[usize], others: &[usize], gaps: &[Symbol]) -> Option<Self> {
        let symbol_len = code.field().symbol_len();
        let row_len = gaps.len() * symbol_len;
        let len = code.rows().saturating_mul(row_len);
        if gaps.len() > MAX_GAPS || len > MAX_BYTES / code.total_shards() {
            return None;
        }
        let blank = |&index: &usize| Shard { index, bytes: vec![0; len] };
        let mut shards: Vec<Shard<Vec<u8>>> = sources.iter().chain(others).map(blank).collect();
        let (have, want) = shards.split_at_mut(sources.len());
        for (column, gap) in (1..).zip(gaps) {
            let at = sources.partition_point(|&node| node < gap.node);
            have[at].bytes[gap.row * row_len + column * symbol_len - 1] = 1;
        }
        code.reconstruct(have, want).ok()?;
        shards.sort_by_key(|shard| shard.index);
        Some(Self { shards, row_len, symbol_len })
    }

    /// The factor of each gap in `symbol`.
    fn on(&self, Symbol { node, row }: Symbol) -> Vec<Element> {
        let bytes = &self.shards[node].bytes[row * self.row_len..][..self.row_len];
        let element = |bytes: &[u8]| {
            bytes.iter().fold(0, |high: Element, &low| high << 8 | Element::from(low))
        };
        bytes.chunks(self.symbol_len).map(element).collect()
    }
}
