//! Shards in object stores. The tests of `s3` and `s3_faults` need the server that `.ci/s3` starts.

mod cloud;
mod command;
mod deleting;
mod faults;
mod faulty;
#[cfg(target_os = "linux")]
mod memory;
mod names;
mod objects;
mod outages;
mod proxy;
mod reader;
mod rig;
mod s3;
mod s3_faults;
mod salvage;
mod versions;
