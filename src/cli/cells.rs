//! The flags that say how an object lies in raw shards, and the warnings about guessing that.

use mscr::stream::{Damage, Findings, Options};
use mscr::{Code, Matrix};

use super::{print, size};

#[derive(clap::Args)]
pub struct CellArgs {
    /// The file is dealt round the raw data shards in cells of this size, as by Hadoop, Ozone, Ceph
    /// and zfec; its last stripe need not be padded [default: 4096 for *.fec, or else no cells]
    #[arg(long, value_name = "SIZE", value_parser = size::parse, requires = "raw")]
    #[arg(help_heading = "Code")]
    cell: Option<u64>,
    /// The length of the file in raw shards [default: all that they hold, with any padding]
    #[arg(long, value_name = "SIZE", value_parser = size::parse, requires = "raw")]
    #[arg(help_heading = "Code")]
    pub length: Option<u64>,
}

impl CellArgs {
    pub fn apply(&self, options: Options) -> Options {
        self.length
            .into_iter()
            .fold(self.cell.into_iter().fold(options, Options::raw_cell), Options::raw_len)
    }

    /// Raw shards have only each other to be checked against, and do not record their lengths.
    pub fn warn_of_guesses(&self, raw: Option<&Code>, findings: &Findings) {
        let Some(data) = raw.map(Code::data_shards) else { return };
        let absent = findings.damaged().filter(|shard| shard.damage != [Damage::Parity]);
        let absent: Vec<usize> =
            absent.map(|shard| shard.index).chain(findings.missing.clone()).collect();
        if raw.is_some_and(|code| absent.len() >= code.parity_shards()) {
            print::note("warning: no raw shard was spare, so nothing could be checked");
        }
        if self.cell.is_some()
            && self.length.is_none()
            && absent.iter().any(|i| (1..data).contains(i))
        {
            print::note(
                "warning: without --length, zeros at the very end of the file may be left out",
            );
        }
    }

    pub fn warn_of_zfec(&self, raw: Option<&Code>, findings: &Findings) {
        let is_share = |path: &std::path::Path| path.extension().is_some_and(|end| end == "fec");
        let is_zfec = raw.is_some_and(|code| code.matrix() == Some(&Matrix::Zfec));
        if is_zfec
            && self.cell.is_none()
            && !findings.shards.iter().any(|shard| is_share(&shard.path))
        {
            print::note(
                "warning: the data shards were joined end to end; \
                 for shares of the zfec command, give --cell 4096",
            );
        }
    }
}
