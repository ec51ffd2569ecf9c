//! The cases of `rs` by circuit and by transform, all on plain `Vec`s.

use mscr::Kernel;

use crate::cases::{ANY, Case, Job, RS, Rival, Size, Table, case};
use crate::sides::Peer;

pub fn cases() -> Vec<Case> {
    let avx2 = Kernel::available().into_iter().find(|kernel| kernel.name() == "avx2");
    let has_gfni = Kernel::detect().is_ok_and(|kernel| kernel.name().starts_with("gfni"));
    let mut cases =
        [circuits(), tape(), transforms(None, if has_gfni { 1.0 } else { 0.6 })].concat();
    if let Some(avx2) = avx2.filter(|&avx2| Kernel::detect() != Ok(avx2)) {
        let same_set = |case: Case| Case { kernel: Some(avx2), ..case.against(Rival::IsalAvx2) };
        cases.extend(circuits().into_iter().filter(|case| case.job == Job::Encode).map(same_set));
        cases.extend(transforms(Some(avx2), 0.6));
    }
    cases
}

/// The last size is a twelfth of the MiB in which RustFS and MinIO encode.
fn circuits() -> Vec<Case> {
    let rows = [
        (Job::Encode, 4, 2, [0.9, 1.1, 1.1]),
        (Job::Encode, 6, 3, [0.9, 1.1, 1.2]),
        (Job::Encode, 10, 4, [1.1, 1.3, 1.35]),
        (Job::Encode, 12, 4, [1.5, 1.6, 1.5]),
        (Job::Encode, 8, 8, [1.5, 1.8, 1.8]),
        (Job::Verify, 10, 4, [ANY; 3]),
    ];
    let sizes = [Size::Tiny, Size::Page, Size::Twelfth];
    rows.map(|(job, k, m, ratios)| case(Table::Circuits, RS, job).shape(k, m).at(sizes, ratios))
        .into()
}

fn tape() -> Vec<Case> {
    let case = case(Table::Tape, RS, Job::Encode).against(Rival::Peer(Peer::Tape));
    let case = case.at([Size::Tiny, Size::Small], [1.0; 2]);
    [(7, 13), (10, 10), (18, 6), (32, 32)].map(|(k, m)| case.clone().shape(k, m)).into()
}

fn transforms(kernel: Option<Kernel>, ratio: f64) -> Vec<Case> {
    let cases = |job: Job| {
        let case = Case { kernel, ..case(Table::Transforms, RS, job) };
        let case = case.against(Rival::Peer(Peer::Simd)).at([Size::Tiny, Size::Short], [ratio; 2]);
        [(128, 128), (200, 56), (334, 666), (1000, 400)].map(|(k, m)| case.clone().shape(k, m))
    };
    [Job::Encode, Job::DecodeAny].map(cases).concat()
}
