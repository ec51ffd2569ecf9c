//! Tickets and frames of the repairs by reading.

use mscr::{Code, Family, Prefer};

use crate::record::{assert_as_recorded, diagonal, paired};
use crate::wire::lines;

#[test]
fn tickets_and_frames_of_coupled_and_of_preferring_reads() {
    let coupled = lines(&[Code::builder(4, 4).family(Family::Coupled)], |ticket| ticket);
    let others = [paired(4, 4, 5), diagonal(4, 4, 5, 4)];
    let others = lines(&others, |ticket| ticket.prefer(Prefer::Reads).unwrap());
    assert_as_recorded("reading.txt", &[coupled, others].concat());
}
