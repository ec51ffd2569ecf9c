//! What is measured, at which shapes and sizes, and the ratios that it should reach.

use std::fmt;

use mscr::{Code, CodeBuilder, Family, Field, Kernel};

use crate::buffers::Placement;
use crate::sides::Peer;

/// Data and parity shards.
#[derive(Clone, Copy, PartialEq)]
pub struct Shape {
    pub k: usize,
    pub m: usize,
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}", self.k, self.m)
    }
}

pub const USUAL: Shape = Shape { k: 10, m: 4 };

/// The length of a shard. The command's default stripe at 10+4 has shards of 512 KiB.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Size {
    #[value(name = "143")]
    Crumb = 143,
    #[value(name = "1KiB")]
    Tiny = 1 << 10,
    #[value(name = "4KiB")]
    Page = 4 << 10,
    #[value(name = "8KiB")]
    TwoPages = 8 << 10,
    #[value(name = "16KiB")]
    Short = 16 << 10,
    #[value(name = "64KiB")]
    Small = 64 << 10,
    #[value(name = "87382")]
    Twelfth = 87_382,
    #[value(name = "512KiB")]
    Medium = 512 << 10,
    #[value(name = "16MiB")]
    Large = 16 << 20,
}

impl Size {
    /// Those of most tables.
    pub const USUAL: [Self; 4] = [Self::Page, Self::Small, Self::Medium, Self::Large];

    pub fn name(self) -> String {
        match self.bytes() {
            bytes if bytes % (1 << 20) == 0 => format!("{} MiB", bytes >> 20),
            bytes if bytes % (1 << 10) == 0 => format!("{} KiB", bytes >> 10),
            bytes => format!("{bytes} B"),
        }
    }

    pub fn bytes(self) -> usize {
        self as usize
    }
}

/// Which code of mscr a case runs.
#[derive(Clone, Copy)]
pub enum Scheme {
    /// As the builder makes it.
    Plain(Family),
    /// `coupled` with d = 13 and a digit for each column, which repairs as Clay does.
    AllDigits,
    /// With this d.
    Helpers(Family, usize),
    /// The paper's code that repairs shards 0 and 1 from k + 1 helpers.
    Paper,
    RsGf16,
}

impl Scheme {
    pub fn builder(self, Shape { k, m }: Shape) -> CodeBuilder {
        let code = Code::builder(k, m);
        match self {
            Self::Plain(family) => code.family(family),
            Self::AllDigits => {
                code.family(Family::Coupled).max_helpers(k + 3).digits((k + m).div_ceil(4))
            }
            Self::Helpers(family, helpers) => code.family(family).max_helpers(helpers),
            Self::Paper => code.set(&[0, 1], k + 1),
            Self::RsGf16 => code.family(Family::Rs).field(Field::Gf16),
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plain(family) | Self::Helpers(family, _) => write!(f, "`{family}`"),
            Self::AllDigits => f.write_str("`coupled`"),
            Self::Paper => f.write_str("`paper`"),
            Self::RsGf16 => f.write_str("`rs` in GF(2^16)"),
        }
    }
}

/// The work that is timed.
#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    Encode,
    /// With a `Code` that is built for each call.
    EncodeAnew,
    Verify,
    /// Of the data shards that a random k lack, which are others in every call.
    DecodeAny,
    /// Each data shard in turn is added to the parity.
    Accumulate,
    /// Of the first four data shards.
    Decode,
    /// Of the four data shards that are hardest for `paired`.
    DecodePartners,
    /// The new node's part.
    RepairOne,
    /// Both rounds of one new node.
    RepairTwo,
    /// Both messages of one helper.
    HelpTwo,
    /// The new node's part, in `rs`.
    RepairByTraces,
    /// The message of the helper that sends most.
    HelpByTraces,
    /// A whole lost shard from a read plan that is kept.
    Rebuild,
}

impl Job {
    fn name(self) -> &'static str {
        match self {
            Self::Encode => "encode",
            Self::EncodeAnew => "encode with a new `Code`",
            Self::Verify => "verify",
            Self::DecodeAny => "decode from a random k",
            Self::Accumulate => "accumulate",
            Self::Decode => "decode four",
            Self::DecodePartners => "decode two pairs of partners",
            Self::RepairOne => "repair one",
            Self::RepairTwo => "repair one of two",
            Self::HelpTwo => "help two",
            Self::RepairByTraces => "repair one by traces",
            Self::HelpByTraces => "help by traces ÷ memcpy",
            Self::Rebuild => "rebuild by a kept plan",
        }
    }

    /// The losses to average over. The two halves of a stripe take different paths in `paired`.
    pub fn losses(self, Shape { k, m }: Shape) -> Vec<Vec<usize>> {
        let half = (k + m).div_ceil(2);
        match self {
            Self::Encode | Self::EncodeAnew | Self::Verify | Self::DecodeAny | Self::Accumulate => {
                vec![vec![]]
            }
            Self::Decode => vec![vec![0, 1, 2, 3]],
            Self::DecodePartners => vec![vec![0, 1, half, half + 1]],
            Self::RepairOne | Self::Rebuild => vec![vec![0], vec![half]],
            Self::RepairByTraces | Self::HelpByTraces => vec![vec![0], vec![k - 1]],
            Self::RepairTwo | Self::HelpTwo => vec![vec![0, 1]],
        }
    }
}

/// What a case is compared with.
#[derive(Clone, Copy, PartialEq)]
pub enum Rival {
    Isal,
    IsalAvx2,
    Clay,
    Peer(Peer),
    /// mscr's own Reed–Solomon encoder.
    Rs,
    /// The same code, built once.
    Kept,
    Memcpy,
}

impl Rival {
    pub fn name(self) -> &'static str {
        match self {
            Self::Isal | Self::IsalAvx2 => "ISA-L",
            Self::Clay => "clay-codes",
            Self::Peer(peer) => peer.name(),
            Self::Rs => "`rs` encode",
            Self::Kept => "a kept one",
            Self::Memcpy => "memcpy",
        }
    }
}

/// A table of the performance page.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Table {
    Isal,
    Vec,
    Avx2,
    Kernels,
    Reads,
    Clay,
    Others,
    Losses,
    Short,
    Blobs,
    Circuits,
    Tape,
    Transforms,
    Traces,
    Planning,
    Threads,
}

impl Table {
    pub fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self).expect("none is skipped").get_name().into()
    }
}

/// What a cell should reach.
#[derive(Clone, Copy)]
pub enum Target {
    None,
    Ratio(f64),
    GbPerS(f64),
}

/// A size that is measured, and its target.
#[derive(Clone, Copy)]
pub struct Aim {
    pub size: Size,
    pub target: Target,
}

/// One row of a table.
#[derive(Clone)]
pub struct Case {
    pub table: Table,
    pub scheme: Scheme,
    pub shape: Shape,
    pub job: Job,
    pub rival: Rival,
    pub kernel: Option<Kernel>,
    pub cells: Vec<Aim>,
}

impl Case {
    pub fn name(&self) -> String {
        let mut name = format!("{} {}, ", self.scheme, self.shape);
        if let Scheme::Helpers(_, helpers) = self.scheme {
            name += &format!("d = {helpers}, ");
        }
        name += self.job.name();
        match (self.table, self.kernel) {
            (Table::Others | Table::Blobs, _) => name += &format!(" ÷ {}", self.rival.name()),
            (Table::Kernels | Table::Circuits | Table::Transforms, Some(kernel)) => {
                name += &format!(" on `{kernel}`")
            }
            _ => {}
        }
        name
    }

    pub fn placements(&self) -> &'static [Placement] {
        match self.table {
            Table::Isal
            | Table::Kernels
            | Table::Avx2
            | Table::Reads
            | Table::Clay
            | Table::Others => &[Placement::Page, Placement::Staggered],
            _ => &[Placement::Heap],
        }
    }

    /// The shortest shards of its code that are not below `size`.
    pub fn shard_len(&self, size: Size) -> mscr::Result<usize> {
        Ok(self.scheme.builder(self.shape).build()?.shard_len(self.shape.k * size.bytes()))
    }

    pub fn shape(self, k: usize, m: usize) -> Self {
        Self { shape: Shape { k, m }, ..self }
    }

    pub fn against(self, rival: Rival) -> Self {
        Self { rival, ..self }
    }

    /// A ratio for each usual size, or `ANY`, or `SKIP`.
    fn aim(self, ratios: [f64; 4]) -> Self {
        self.at(Size::USUAL, ratios)
    }

    /// As `aim`, for other sizes.
    pub fn at<const N: usize>(self, sizes: [Size; N], ratios: [f64; N]) -> Self {
        let target = |ratio: f64| if ratio == ANY { Target::None } else { Target::Ratio(ratio) };
        let measured = sizes.into_iter().zip(ratios).filter(|&(_, ratio)| ratio != SKIP);
        let cells = measured.map(|(size, ratio)| Aim { size, target: target(ratio) });
        Self { cells: cells.collect(), ..self }
    }
}

pub const ANY: f64 = 0.0;
const SKIP: f64 = -1.0;
pub const RS: Scheme = Scheme::Plain(Family::Rs);
pub const COUPLED: Scheme = Scheme::Plain(Family::Coupled);
pub const PAIRED: Scheme = Scheme::Plain(Family::Paired);
const DIAGONAL: Scheme = Scheme::Plain(Family::Diagonal);

pub fn case(table: Table, scheme: Scheme, job: Job) -> Case {
    let cells = Size::USUAL.map(|size| Aim { size, target: Target::None }).into();
    Case { table, scheme, shape: USUAL, job, rival: Rival::Isal, kernel: None, cells }
}

pub fn all() -> Vec<Case> {
    let vectors = [RS, COUPLED, PAIRED].map(|scheme| case(Table::Vec, scheme, Job::Encode));
    [isal(), vectors.into(), kernels(), reads(), clay(), others()].concat()
}

fn isal() -> Vec<Case> {
    let case = |scheme: Scheme, job: Job| case(Table::Isal, scheme, job);
    vec![
        case(RS, Job::Encode).aim([1.0, 1.2, 1.15, 1.2]),
        case(COUPLED, Job::Encode).aim([0.6, 0.9, 0.9, 0.9]),
        case(COUPLED, Job::Encode).shape(16, 4).aim([0.6, 0.9, 0.9, 0.9]),
        case(COUPLED, Job::Decode).aim([0.4, 0.6, 0.65, 0.7]),
        case(COUPLED, Job::RepairOne).aim([0.7, 1.2, 1.5, 1.7]),
        case(PAIRED, Job::Encode).aim([0.35, 0.75, 0.85, 0.85]),
        case(PAIRED, Job::Encode).shape(16, 4).aim([ANY, 0.5, 0.8, 0.85]),
        case(PAIRED, Job::Decode).aim([0.3, 0.7, 0.8, 0.85]),
        case(PAIRED, Job::DecodePartners),
        case(PAIRED, Job::RepairOne).aim([0.3, 0.9, 1.2, 1.3]),
        case(PAIRED, Job::RepairTwo),
        case(Scheme::Paper, Job::Encode),
        case(Scheme::Paper, Job::RepairTwo),
    ]
}

fn kernels() -> Vec<Case> {
    let mut cases = Vec::new();
    for kernel in Kernel::available() {
        let on = |table: Table, scheme: Scheme| Case {
            kernel: Some(kernel),
            ..case(table, scheme, Job::Encode)
        };
        if kernel.name() == "avx2" {
            cases.extend([(RS, ANY), (COUPLED, 1.0), (PAIRED, 0.7)].map(|(scheme, ratio)| {
                on(Table::Avx2, scheme).against(Rival::IsalAvx2).aim([SKIP, ratio, ratio, SKIP])
            }));
        } else if Kernel::detect() != Ok(kernel) {
            let is_portable = kernel.name() == "portable";
            let target = if is_portable { Target::GbPerS(1.0) } else { Target::None };
            cases.push(Case {
                cells: vec![Aim { size: Size::Medium, target }],
                ..on(Table::Kernels, RS)
            });
        }
    }
    cases.sort_by_key(|case| case.table == Table::Kernels);
    cases
}

fn reads() -> Vec<Case> {
    [COUPLED, PAIRED].map(|scheme| case(Table::Reads, scheme, Job::Rebuild)).into()
}

fn clay() -> Vec<Case> {
    let cases = |m: usize| {
        [Job::Encode, Job::Decode, Job::RepairOne].map(|job| {
            let case = case(Table::Clay, Scheme::AllDigits, job).shape(10, m);
            case.against(Rival::Clay).aim([SKIP, 5.0, 5.0, 5.0])
        })
    };
    [4, 6].map(cases).concat()
}

fn others() -> Vec<Case> {
    let case = |scheme: Scheme, job: Job, rival: Rival| {
        case(Table::Others, scheme, job).against(rival).aim([SKIP, ANY, ANY, SKIP])
    };
    let encode = |scheme: Scheme, peer: Peer| case(scheme, Job::Encode, Rival::Peer(peer));
    vec![
        encode(RS, Peer::Erasure),
        encode(RS, Peer::Simd).shape(32, 32).aim([SKIP, 1.0, 1.0, SKIP]),
        encode(Scheme::RsGf16, Peer::Simd),
        encode(DIAGONAL, Peer::Simd).shape(300, 12),
        case(COUPLED, Job::Encode, Rival::Rs).shape(96, 4).aim([SKIP, 0.67, 0.67, SKIP]),
        case(RS, Job::Accumulate, Rival::Rs).shape(96, 4),
        case(PAIRED, Job::HelpTwo, Rival::Memcpy),
    ]
}
