//! What a build without the `store` feature does with URLs.

use std::ffi::OsStr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use mscr::stream::{
    DecodeReport, Format, Ignored, InfoReport, Input, ObjectId, Options, Output, RepairReport,
    Result, VerifyReport,
};

use crate::cli::outcome::{Failure, Outcome};

/// There is no such value, so the subcommands need no `cfg` of their own.
pub enum Remote {}

impl Remote {
    pub(super) fn connect(_: &[PathBuf], _: Duration) -> std::result::Result<Self, Failure> {
        Err(Failure::Usage(
            "this build of mscr takes no URLs; \
             build it with the feature `store`, as in `cargo install --path . --features store`"
                .into(),
        ))
    }

    pub fn named(self, _: Option<&OsStr>) -> std::result::Result<Self, Failure> {
        match self {}
    }

    pub fn objects(self, _: &mut Vec<Ignored>) -> Vec<Self> {
        match self {}
    }

    pub fn name(&self) -> Option<&str> {
        match *self {}
    }

    pub fn id(&self) -> Option<ObjectId> {
        match *self {}
    }

    pub fn encode(self, _: Input<'_>, _: &OsStr, _: &Format, _: Options) -> Outcome {
        match self {}
    }

    pub fn decode(
        self,
        _: Option<RangeInclusive<u64>>,
        _: Output<'_>,
        _: &Options,
    ) -> Result<DecodeReport> {
        match self {}
    }

    pub fn verify(self, _: &Options) -> Result<VerifyReport> {
        match self {}
    }

    pub fn repair(self, _: &Options) -> Result<RepairReport> {
        match self {}
    }

    pub fn info(self) -> Result<InfoReport> {
        match self {}
    }

    pub fn list(self, _: bool) -> Outcome {
        match self {}
    }

    pub fn delete(self, _: &str) -> Outcome {
        match self {}
    }
}
