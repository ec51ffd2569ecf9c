//! The C interface of mscr. include/mscr.h is generated from these files, and its first lines,
//! kept in cbindgen.toml, state the contract that every `unsafe` block here relies on.
//!
//! Raw pointers become references in `pointers` and nowhere else.

mod builder;
mod checked;
mod code;
mod constants;
mod extent;
mod geometry;
mod plan;
mod pointers;
mod read_plan;
mod roles;
mod status;
mod stored;
mod uniform;
mod update_plan;
