//! What is measured, at which shapes and sizes, and the targets.

use std::fmt;

use mscr::{Code, CodeBuilder, Family, Field, Kernel};
use serde::{Serialize, Serializer};

use crate::sides::Peer;

/// Data and parity shards.
#[derive(Clone, Copy, PartialEq)]
pub struct Shape {
    pub k: usize,
    pub m: usize,
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}+{}", self.k, self.m))
    }
}

impl Serialize for Shape {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The shape that the targets are set for.
pub const HEADLINE: Shape = Shape { k: 10, m: 4 };

pub const SHAPES: &[Shape] = &[
    Shape { k: 4, m: 2 },
    Shape { k: 6, m: 3 },
    Shape { k: 8, m: 4 },
    HEADLINE,
    Shape { k: 16, m: 4 },
    Shape { k: 17, m: 3 },
];

/// A nominal shard size.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum, Serialize)]
pub enum Size {
    #[value(name = "32KiB", alias = "32k")]
    #[serde(rename = "32KiB")]
    Small,
    #[value(name = "1MiB", alias = "1m")]
    #[serde(rename = "1MiB")]
    Medium,
    #[value(name = "16MiB", alias = "16m")]
    #[serde(rename = "16MiB")]
    Large,
}

impl Size {
    pub const ALL: &[Self] = &[Self::Small, Self::Medium, Self::Large];

    pub fn name(self) -> &'static str {
        ["32 KiB", "1 MiB", "16 MiB"][self as usize]
    }

    /// The nearest multiple of `pieces`, with pieces of whole cache lines if that is within half
    /// of the nominal size. `None` if even the narrowest pieces are too large.
    pub fn fit(self, pieces: usize) -> Option<usize> {
        let nominal: usize = [32 << 10, 1 << 20, 16 << 20][self as usize];
        if nominal.is_multiple_of(2 * pieces) {
            return Some(nominal);
        }
        [64 * pieces, 2 * pieces]
            .into_iter()
            .map(|unit| (nominal + unit / 2) / unit * unit)
            .find(|len| len.abs_diff(nominal) <= nominal / 2)
    }
}

/// Which code of mscr a case runs.
#[derive(Clone, Copy)]
pub enum Scheme {
    Rs(Field),
    /// Two labels per node and one digit per two nodes.
    Diagonal,
    /// `diagonal` with the digits that the builder picks.
    Wide,
    /// With d = k + s − 1.
    Paired {
        s: usize,
    },
    /// The paper's code for any two lost and three helpers.
    Paper,
}

impl Scheme {
    /// `None` if the shape has too few parity shards for it.
    pub fn builder(self, Shape { k, m }: Shape) -> Option<CodeBuilder> {
        let code = Code::builder(k, m);
        Some(match self {
            Self::Rs(field) => code.family(Family::Rs).field(field),
            Self::Diagonal => {
                code.family(Family::Diagonal).max_helpers(k + 1).digits((k + m).div_ceil(2))
            }
            Self::Wide => code.family(Family::Diagonal).max_helpers(k + 1),
            Self::Paired { s } if s > m => return None,
            Self::Paired { s } => code.family(Family::Paired).max_helpers(k + s - 1),
            Self::Paper => code.family(Family::Paper).any(2, 3),
        })
    }
}

/// The work that is timed.
#[derive(Clone, Copy)]
pub enum Job {
    Encode,
    /// The peer takes the place of mscr.
    PeerEncode(Peer),
    /// As many lost as there are parity shards.
    Decode,
    NewNode {
        lost: usize,
    },
    /// With two lost.
    Helper,
}

/// What a case is compared with.
#[derive(Clone, Copy, PartialEq)]
pub enum Rival {
    /// ISA-L, or what the job names in its place.
    Yardstick,
    FastestGf16,
    Clay,
}

/// The section of the report that a case belongs to.
#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Targets,
    Clay,
    Peers,
    Kernels,
    Other,
}

/// One row of a table.
pub struct Case {
    pub name: String,
    pub what: String,
    pub group: Group,
    pub scheme: Scheme,
    pub job: Job,
    pub rival: Rival,
    pub kernel: Option<Kernel>,
    pub shapes: &'static [Shape],
    pub sizes: &'static [Size],
    /// By size.
    pub targets: [Option<f64>; 3],
}

impl Case {
    fn new(group: Group, name: &str, scheme: Scheme, job: Job, what: &str) -> Self {
        Self {
            name: name.into(),
            what: what.into(),
            group,
            scheme,
            job,
            rival: if group == Group::Clay { Rival::Clay } else { Rival::Yardstick },
            kernel: None,
            shapes: SHAPES,
            sizes: Size::ALL,
            targets: [None; 3],
        }
    }

    /// Sets the targets of the largest sizes.
    fn aim(mut self, targets: &[f64]) -> Self {
        for (slot, &target) in self.targets.iter_mut().rev().zip(targets.iter().rev()) {
            *slot = Some(target);
        }
        self
    }

    fn only(self, shapes: &'static [Shape], sizes: &'static [Size]) -> Self {
        Self { shapes, sizes, ..self }
    }

    fn against(self, rival: Rival) -> Self {
        Self { rival, ..self }
    }

    /// The ratio that a cell should reach. Only the comparison with Clay sets one for all shapes.
    pub fn target(&self, shape: Shape, size: Size) -> Option<f64> {
        self.targets[size as usize].filter(|_| shape == HEADLINE || self.group == Group::Clay)
    }
}

const RS: Scheme = Scheme::Rs(Field::Gf8);
const PAIRED2: Scheme = Scheme::Paired { s: 2 };
const PAIRED3: Scheme = Scheme::Paired { s: 3 };
const REPAIR1: Job = Job::NewNode { lost: 1 };
const REPAIR2: Job = Job::NewNode { lost: 2 };

pub fn all() -> Vec<Case> {
    [targets(), clay(), peers(), kernels(), others()].into_iter().flatten().collect()
}

fn targets() -> Vec<Case> {
    let case = |name, scheme, job, what| Case::new(Group::Targets, name, scheme, job, what);
    vec![
        case("rs-encode", RS, Job::Encode, "Reed–Solomon").aim(&[1.05, 1.1, 1.2]),
        case("diagonal-encode", Scheme::Diagonal, Job::Encode, "d = k + 1, ⌈n/2⌉ digits")
            .aim(&[0.8, 1.0, 1.1]),
        case("paired2-encode", PAIRED2, Job::Encode, "d = k + 1, the default code")
            .aim(&[0.55, 0.75, 0.8]),
        case("paired3-encode", PAIRED3, Job::Encode, "d = k + 2").aim(&[0.4, 0.5]),
        case(
            "paired2-decode",
            PAIRED2,
            Job::Decode,
            "m lost; the worse of no pair and whole pairs",
        )
        .aim(&[0.4, 0.55, 0.6]),
        case("paired2-repair1", PAIRED2, REPAIR1, "the new node, against ISA-L rebuilding one")
            .aim(&[0.4, 0.6, 0.8]),
        case(
            "paired2-repair2",
            PAIRED2,
            REPAIR2,
            "two lost: one new node, both rounds, against ISA-L rebuilding one",
        )
        .aim(&[0.35, 0.5, 0.7]),
        case(
            "paired2-helper",
            PAIRED2,
            Job::Helper,
            "two lost: both messages, against memcpy of the shard",
        )
        .aim(&[0.5, 0.6]),
        case(
            "gf16-encode",
            Scheme::Rs(Field::Gf16),
            Job::Encode,
            "`rs` in GF(2^16), against the fastest GF(2^16) peer",
        )
        .against(Rival::FastestGf16)
        .aim(&[1.0, 1.3, 1.5]),
    ]
}

fn clay() -> Vec<Case> {
    let case = |name, scheme, job, what| Case::new(Group::Clay, name, scheme, job, what);
    vec![
        case("paired2-encode-vs-clay", PAIRED2, Job::Encode, "d = k + 1").aim(&[3.0; 3]),
        case("paired3-encode-vs-clay", PAIRED3, Job::Encode, "d = k + 2").aim(&[1.0; 3]),
        case("paired2-decode-vs-clay", PAIRED2, Job::Decode, "m lost").aim(&[1.0; 3]),
        case("paired2-repair1-vs-clay", PAIRED2, REPAIR1, "the new node").aim(&[1.0; 3]),
    ]
}

fn peers() -> Vec<Case> {
    let case = |peer: Peer| {
        Case::new(Group::Peers, peer.name(), RS, Job::PeerEncode(peer), peer.description())
    };
    Peer::ALL.map(case).into()
}

fn kernels() -> Vec<Case> {
    let mut cases = Vec::new();
    for kernel in Kernel::available() {
        for (code, scheme) in [("rs", RS), ("paired2", PAIRED2)] {
            let name = format!("{code}-encode-{}", kernel.name());
            let case = Case::new(Group::Kernels, &name, scheme, Job::Encode, "one back end");
            cases.push(Case { kernel: Some(kernel), ..case.only(&[HEADLINE], &[Size::Medium]) });
        }
    }
    cases
}

fn others() -> Vec<Case> {
    const WIDE: &[Shape] = &[Shape { k: 300, m: 12 }];
    const PAPER: &[Shape] = &[Shape { k: 2, m: 3 }];
    const SMALLER: &[Size] = &[Size::Small, Size::Medium];
    let case = |name, scheme, job, what| Case::new(Group::Other, name, scheme, job, what);
    vec![
        case("wide-encode", Scheme::Wide, Job::Encode, "`diagonal` on a wide stripe")
            .against(Rival::FastestGf16)
            .only(WIDE, SMALLER),
        case("paper-encode", Scheme::Paper, Job::Encode, "the paper's C_{2,3} at n = 5")
            .only(PAPER, Size::ALL),
        case("paper-repair2", Scheme::Paper, REPAIR2, "one new node of C_{2,3}, both rounds")
            .only(PAPER, Size::ALL),
    ]
}
