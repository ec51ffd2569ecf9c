//! The cases of calls as a store makes them: a new loss in each, short shards, and plain `Vec`s.

use mscr::Family;

use crate::cases::{ANY, COUPLED, Case, Job, PAIRED, RS, Rival, Scheme, Size, Table, case};

/// Tape's Clay code.
const BLOBS: Scheme = Scheme::Helpers(Family::Coupled, 16);

pub fn cases() -> Vec<Case> {
    [losses(), short(), blobs()].concat()
}

fn losses() -> Vec<Case> {
    let rows = [
        (COUPLED, 10, 4, [ANY; 3]),
        (COUPLED, 12, 4, [0.4, 0.4, 0.5]),
        (COUPLED, 8, 8, [0.05, 0.08, 0.2]),
        (BLOBS, 7, 13, [ANY, 0.02, 0.1]),
        (PAIRED, 10, 4, [ANY, 0.15, 0.3]),
        (RS, 10, 4, [ANY; 3]),
        (RS, 12, 4, [2.0, 1.3, 1.2]),
        (RS, 8, 8, [1.0, 1.0, 1.0]),
    ];
    let sizes = [Size::Tiny, Size::TwoPages, Size::Twelfth];
    let case = |scheme: Scheme| case(Table::Losses, scheme, Job::DecodeAny);
    rows.map(|(scheme, k, m, ratios)| case(scheme).shape(k, m).at(sizes, ratios)).into()
}

fn short() -> Vec<Case> {
    let rows = [
        (RS, 9, 3, [0.9, 1.1, 1.1]),
        (COUPLED, 10, 4, [ANY; 3]),
        (COUPLED, 12, 4, [0.5, 0.8, 0.9]),
        (PAIRED, 10, 4, [ANY, 0.5, 0.75]),
    ];
    let sizes = [Size::Tiny, Size::Page, Size::Twelfth];
    let case = |scheme: Scheme| case(Table::Short, scheme, Job::Encode);
    rows.map(|(scheme, k, m, ratios)| case(scheme).shape(k, m).at(sizes, ratios)).into()
}

/// Blobs of about 1, 7 and 115 kB.
fn blobs() -> Vec<Case> {
    let sizes = [Size::Crumb, Size::Tiny, Size::Short];
    let case = |job: Job, rival: Rival| case(Table::Blobs, BLOBS, job).shape(7, 13).against(rival);
    vec![
        case(Job::DecodeAny, Rival::Clay).at(sizes, [1.0; 3]),
        case(Job::EncodeAnew, Rival::Kept).at(sizes, [ANY, ANY, 0.5]),
    ]
}
