//! Shards in object stores. The tests of `s3` need the server that `.ci/s3` starts.

mod command;
mod faults;
mod faulty;
mod objects;
mod proxy;
mod rig;
mod s3;
mod versions;
