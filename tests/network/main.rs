//! Repair between parties that share only a ticket, and the subcommands that draw its cost.

mod charts;
#[cfg(target_os = "linux")]
mod command;
mod faults;
mod rig;
mod roles;
mod ticket;
