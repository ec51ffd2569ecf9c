//! The codec through its public interface.

mod allocation;
mod checked;
mod choice;
mod coding;
mod compat;
mod coupled;
mod errors;
mod foreign;
mod geometry;
mod objects;
mod oracles;
mod paper;
mod reading;
#[path = "../../src/reference.rs"]
mod reference;
mod repair;
mod shortcuts;
mod stored;
mod stripe;
#[cfg(feature = "stream")]
mod zeros;

use mscr::{Code, Family, Field};
