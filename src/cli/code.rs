//! The flags that choose a code.

use clap::ValueEnum;
use mscr::{Code, CodeBuilder, Family, Field, Matrix};

use super::outcome::Failure;

#[derive(Clone, Copy, ValueEnum)]
enum FamilyName {
    /// The least repair traffic for any number of losses
    Paired,
    /// The fewest reads for one loss, from helpers that only read
    Coupled,
    /// Near the least traffic, for wide stripes
    Diagonal,
    /// Reed-Solomon, as reed-solomon-erasure writes it
    Rs,
    /// The codes of Ye and Barg, built with --set, --any or --universal
    Paper,
}

#[derive(Clone, Copy, ValueEnum)]
enum FieldBits {
    #[value(name = "8")]
    Eight,
    #[value(name = "16")]
    Sixteen,
}

#[derive(Clone)]
struct Set {
    lost: Vec<usize>,
    helpers: usize,
}

#[derive(Clone)]
struct Any {
    lost: usize,
    helpers: usize,
}

fn parse_set(text: &str) -> Result<Set, &'static str> {
    let parse = || {
        let (lost, helpers) = text.split_once(':')?;
        let lost = lost.split(',').map(|index| index.parse().ok()).collect::<Option<_>>()?;
        Some(Set { lost, helpers: helpers.parse().ok()? })
    };
    parse().ok_or("write the lost shards and the number of helpers, as in 0,1:3")
}

fn parse_any(text: &str) -> Result<Any, &'static str> {
    let parse = || {
        let (lost, helpers) = text.split_once(':')?;
        Some(Any { lost: lost.parse().ok()?, helpers: helpers.parse().ok()? })
    };
    parse().ok_or("write the number of lost shards and the number of helpers, as in 2:3")
}

/// Entries may be set apart. Each has two digits or `0x`, so that a matrix in decimal is refused.
fn parse_matrix(text: &str) -> Result<Matrix, String> {
    let is_gap = |letter: char| letter.is_whitespace() || ",;:[]{}()".contains(letter);
    let words: Vec<&str> = text.split(is_gap).filter(|word| !word.is_empty()).collect();
    let entry = |word: &&str| match word.strip_prefix("0x").or_else(|| word.strip_prefix("0X")) {
        Some(digits) if matches!(digits.len(), 1 | 2) => Ok(format!("{digits:0>2}")),
        _ if word.len().is_multiple_of(2) || words.len() == 1 => Ok(word.to_string()),
        _ => Err(format!("write each entry as two hexadecimal digits, not as {word:?}")),
    };
    let joined = words.iter().map(entry).collect::<Result<String, String>>()?;
    joined.parse().map_err(|error: mscr::Error| error.to_string())
}

#[derive(clap::Args)]
#[group(id = "code-flags")]
pub struct CodeArgs {
    /// Data shards [default: 10]
    #[arg(short = 'k', long, value_name = "K", help_heading = "Code")]
    data_shards: Option<usize>,
    /// Parity shards, and so the losses that can be survived [default: 4]
    #[arg(short = 'm', long, value_name = "M", help_heading = "Code")]
    parity_shards: Option<usize>,
    /// The most helpers that a repair can use; more move less data but need more rows
    #[arg(short = 'd', long, value_name = "HELPERS", help_heading = "Code")]
    max_helpers: Option<usize>,
    /// The family [default: picked to suit the shards and the size]
    #[arg(long = "code", value_name = "FAMILY", ignore_case = true, help_heading = "Code")]
    family: Option<FamilyName>,
    /// Bits in a symbol [default: the fewest that suffice]
    #[arg(long, value_name = "BITS", help_heading = "Code")]
    field: Option<FieldBits>,
    /// Digits of a coupled code, or else of a diagonal one: more make repairs cheaper, and need more rows
    #[arg(long, value_name = "G", help_heading = "Code")]
    digits: Option<usize>,
    /// The matrix of raw rs shards: backblaze (the default), isal-cauchy, isal-vandermonde,
    /// jerasure, zfec, or your own m rows of k entries in hexadecimal, as in "01 01 01; 01 02 04"
    #[arg(long, value_parser = parse_matrix, help_heading = "Code")]
    matrix: Option<Matrix>,
    /// Add a part of a paper code that repairs these shards from D helpers
    #[arg(long, value_name = "0,1:D", value_parser = parse_set, help_heading = "Code")]
    set: Vec<Set>,
    /// Add parts of a paper code that repair any H shards from D helpers
    #[arg(long, value_name = "H:D", value_parser = parse_any, help_heading = "Code")]
    any: Vec<Any>,
    /// Use the paper code that repairs any shards from any number of helpers
    #[arg(long, help_heading = "Code")]
    universal: bool,
}

impl CodeArgs {
    /// Whether no flag names or implies a family.
    pub fn leaves_family_open(&self) -> bool {
        let has_parts = !self.set.is_empty() || !self.any.is_empty() || self.universal;
        self.family.is_none() && self.digits.is_none() && self.matrix.is_none() && !has_parts
    }

    pub fn builder(&self) -> CodeBuilder {
        let mut builder =
            Code::builder(self.data_shards.unwrap_or(10), self.parity_shards.unwrap_or(4));
        if let Some(family) = self.family {
            builder = builder.family(match family {
                FamilyName::Paired => Family::Paired,
                FamilyName::Coupled => Family::Coupled,
                FamilyName::Diagonal => Family::Diagonal,
                FamilyName::Rs => Family::Rs,
                FamilyName::Paper => Family::Paper,
            });
        }
        if let Some(field) = self.field {
            builder = builder.field(match field {
                FieldBits::Eight => Field::Gf8,
                FieldBits::Sixteen => Field::Gf16,
            });
        }
        if let Some(helpers) = self.max_helpers {
            builder = builder.max_helpers(helpers);
        }
        if let Some(digits) = self.digits {
            builder = builder.digits(digits);
        }
        if let Some(matrix) = &self.matrix {
            builder = builder.matrix(matrix.clone());
        }
        builder = self.set.iter().fold(builder, |b, set| b.set(&set.lost, set.helpers));
        builder = self.any.iter().fold(builder, |b, any| b.any(any.lost, any.helpers));
        if self.universal { builder.universal() } else { builder }
    }
}

/// The flags of subcommands that read shards, which need a code only if the shards are raw.
#[derive(clap::Args)]
#[command(mut_group("code-flags", |group| group.requires("raw")))]
pub struct RawArgs {
    /// The shards have no headers: give the code flags that they were encoded with. The last
    /// number in a file's name is its index
    #[arg(long, help_heading = "Code")]
    raw: bool,
    #[command(flatten)]
    code: CodeArgs,
}

impl RawArgs {
    /// The code, if the shards are raw.
    pub fn code(&self) -> Result<Option<Code>, Failure> {
        Ok(self.raw.then(|| self.code.builder().build()).transpose()?)
    }
}
