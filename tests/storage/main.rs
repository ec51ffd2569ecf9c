//! Shard files, the executor and the command, used as their users would.
#![cfg(unix)]

mod cells;
mod command;
mod damage;
mod disks;
mod flags;
mod folders;
mod format;
mod inputs;
mod limits;
mod machine;
mod mixups;
mod model;
mod mounts;
mod names;
mod parity;
mod raw;
mod reader;
mod reads;
mod rule;
mod salvage;
mod scene;
mod shapes;
mod sizes;
mod tables;
mod traffic;
