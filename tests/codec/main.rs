//! The codec through its public interface.

mod allocation;
mod choice;
mod coding;
mod errors;
mod oracles;
mod paper;
#[path = "../../src/reference.rs"]
mod reference;
mod repair;
mod stripe;

use mscr::{Code, Family, Field};
