//! Shards in object stores. `azurite`, `minio`, `s3` and `s3_faults` need the servers that
//! `.ci/stores` starts.

mod azurite;
mod cloud;
mod command;
mod deleting;
mod faults;
mod faulty;
#[cfg(target_os = "linux")]
mod memory;
mod minio;
mod model;
mod names;
mod objects;
mod outages;
mod proxy;
mod races;
mod reader;
mod rig;
mod s3;
mod s3_faults;
mod salvage;
mod versions;
