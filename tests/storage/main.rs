//! Shard files, the executor and the command, used as their users would.
#![cfg(unix)]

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
mod names;
mod parity;
mod raw;
mod reader;
mod reads;
mod salvage;
mod scene;
mod shapes;
mod sizes;
mod tables;
mod traffic;
