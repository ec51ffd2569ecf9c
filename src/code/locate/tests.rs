//! Stripes are spoiled in known ways, so the truth is the oracle.

use fastrand::Rng;

use super::*;

const CODES: [&str; 13] = [
    "rs:5+5",
    "rs:4+4,gf=16",
    "rs:5+4,matrix=isal-cauchy",
    "rs:5+4,matrix=isal-vandermonde",
    "rs:4+5,matrix=jerasure",
    "rs:3+4,matrix=zfec",
    "diagonal:4+4,g=3",
    "paired:4+4",
    "paired:2+4,d=4",
    "paired:3+3,gf=16",
    "coupled:4+4",
    "coupled:5+4,d=6,gf=16",
    "coupled:4+2",
];

struct Case {
    code: Code,
    row_len: usize,
    truth: Vec<Vec<u8>>,
    shards: Vec<Vec<u8>>,
    /// The shards in a random order.
    order: Vec<usize>,
}

impl Case {
    fn new(spec: &str, row_len: usize, rng: &mut Rng) -> Self {
        let code: Code = spec.parse().unwrap();
        let mut truth = vec![vec![0; code.rows() * row_len]; code.total_shards()];
        truth.iter_mut().for_each(|shard| rng.fill(shard));
        code.encode_in_place(&mut truth).unwrap();
        let mut order: Vec<usize> = (0..code.total_shards()).collect();
        rng.shuffle(&mut order);
        Self { code, row_len, shards: Vec::clone(&truth), truth, order }
    }

    fn spoil(&mut self, index: usize, bytes: impl IntoIterator<Item = usize>, rng: &mut Rng) {
        bytes.into_iter().for_each(|at| self.shards[index][at] ^= rng.u8(1..));
    }

    fn row(&self, row: usize) -> std::ops::Range<usize> {
        row * self.row_len..(row + 1) * self.row_len
    }

    /// Checks every doubtful row that the verdict does not leave open.
    #[track_caller]
    fn judge(&self, absent: &[usize], trust: impl Fn(Symbol) -> Trust, margin: usize) -> Judgement {
        let present = self.order.iter().copied().filter(|index| !absent.contains(index));
        let have: Vec<_> =
            present.map(|index| Shard { index, bytes: &self.shards[index] }).collect();
        let verdict = self.code.locate(&have, &trust, margin).unwrap();
        for Shard { index, bytes } in have {
            let mut bytes = bytes.clone();
            verdict.mend(index, &mut bytes);
            for symbol in (0..self.code.rows()).map(|row| Symbol { node: index, row }) {
                let is_settled = trust(symbol) == Trust::Doubtful && !verdict.is_open(symbol);
                let right = if is_settled { &self.truth } else { &self.shards };
                let row = self.row(symbol.row);
                assert!(bytes[row.clone()] == right[index][row], "{}: {symbol:?}", self.code);
            }
        }
        verdict
    }
}

fn doubtful(_: Symbol) -> Trust {
    Trust::Doubtful
}

fn sorted(shards: &[usize]) -> Option<Vec<usize>> {
    Some((0..16).filter(|index| shards.contains(index)).collect())
}

#[test]
fn wrong_shards_are_named_within_the_surplus_and_never_misnamed_within_the_margin() {
    let mut rng = Rng::with_seed(1);
    for spec in CODES.repeat(40) {
        let mut case = Case::new(spec, 2 * rng.usize(1..40), &mut rng);
        let (parity, len) = (case.code.parity_shards(), case.truth[0].len());
        let (surplus, margin) = (rng.usize(1..=parity).max(rng.usize(1..=parity)), rng.usize(..2));
        let (order, reach) = (case.order.clone(), surplus.saturating_sub(margin) / 2);
        let (absent, present) = order.split_at(parity - surplus);
        let wrong = &present[..rng.usize(..=surplus - reach)];
        let (is_dense, at) = (rng.bool(), rng.usize(..len));
        for &index in wrong {
            case.spoil(index, if is_dense { 0..len } else { at..at + 1 }, &mut rng);
        }
        let verdict = case.judge(absent, doubtful, margin);
        assert_eq!(verdict.agrees(), wrong.is_empty(), "{spec}");
        if wrong.len() <= reach {
            assert_eq!(verdict.wrong(), sorted(wrong), "{spec}");
        }
    }
}

#[test]
fn errors_in_different_columns_do_not_add_up() {
    let mut rng = Rng::with_seed(2);
    for spec in CODES {
        let mut case = Case::new(spec, 64, &mut rng);
        for (column, index) in case.order.clone().into_iter().enumerate() {
            case.spoil(index, (2 * column..case.truth[0].len()).step_by(64), &mut rng);
        }
        assert_eq!(case.judge(&[], doubtful, 0).wrong(), sorted(&case.order), "{spec}");
    }
}

#[test]
fn wrong_and_missing_rows_in_different_places_do_not_add_up() {
    let mut rng = Rng::with_seed(3);
    for spec in ["diagonal:10+4,g=7", "paired:10+4", "coupled:10+4,d=11,g=7"].repeat(5) {
        let mut case = Case::new(spec, 16, &mut rng);
        let (order, row_of) = (case.order.clone(), |index: usize| index * 9);
        order[..8].iter().for_each(|&i| case.spoil(i, case.row(row_of(i)), &mut rng));
        let is_missing = |s: Symbol| order[5..8].contains(&s.node) && s.row == row_of(s.node);
        let trust = |s: Symbol| if is_missing(s) { Trust::Missing } else { Trust::Doubtful };
        assert_eq!(case.judge(&[], trust, 1).wrong(), sorted(&order[..5]), "{spec}");
    }
}

#[test]
fn a_hopeless_row_leaves_the_others_settled() {
    let mut rng = Rng::with_seed(4);
    for spec in ["diagonal:10+4,g=7", "paired:10+4", "coupled:10+4,d=11,g=7"] {
        let mut case = Case::new(spec, 16, &mut rng);
        (0..14).for_each(|index| case.spoil(index, case.row(77), &mut rng));
        let verdict = case.judge(&[], doubtful, 1);
        assert_eq!(verdict.wrong(), None);
        assert!((1..100).contains(&verdict.open.len()), "{spec}: {}", verdict.open.len());
    }
}

#[test]
fn a_sure_shard_outweighs_all_others_and_sure_shards_judge_any_number() {
    let mut rng = Rng::with_seed(5);
    for spec in CODES.repeat(4) {
        let mut case = Case::new(spec, 16, &mut rng);
        let (order, data) = (case.order.clone(), case.code.data_shards());
        let first = |count: usize| {
            let sure = order[..count].to_vec();
            move |s: Symbol| if sure.contains(&s.node) { Trust::Sure } else { Trust::Doubtful }
        };
        let other = Case::new(spec, 16, &mut rng).truth;
        order[data..].iter().for_each(|&index| case.shards[index].clone_from(&other[index]));
        assert_eq!(case.judge(&[], first(data), 1).wrong(), sorted(&order[data..]), "{spec}");
        assert_eq!(case.judge(&[], |_| Trust::Sure, 0).wrong(), None, "{spec}");
        order[1..].iter().for_each(|&index| case.shards[index].clone_from(&other[index]));
        assert_eq!(case.judge(&[], first(1), 0).wrong(), None, "{spec}");
    }
}

#[test]
fn the_algebra_alone_finds_what_a_search_could_not() {
    let mut rng = Rng::with_seed(6);
    for matrix in ["backblaze", "isal-cauchy", "jerasure", "zfec"] {
        let mut case = Case::new(&format!("rs:216+40,matrix={matrix}"), 8, &mut rng);
        let mut wrong: Vec<usize> = (1..17).map(|at| at * 15).chain([0, 255]).collect();
        wrong.sort_unstable();
        wrong.iter().for_each(|&index| case.spoil(index, 0..8, &mut rng));
        assert_eq!(case.judge(&[1, 2, 254], doubtful, 1).wrong(), Some(wrong), "{matrix}");
    }
}

#[test]
fn a_matrix_of_short_distance_names_no_shard_that_it_could_confuse() {
    let mut rng = Rng::with_seed(7);
    // Shards 0 and 1 have the same factors in the second matrix.
    for (matrix, wrong) in [("010101010203", Some(vec![1])), ("010101020203", None)] {
        let mut case = Case::new(&format!("rs:3+2,matrix={matrix}"), 8, &mut rng);
        assert!(case.judge(&[], doubtful, 0).agrees());
        case.spoil(1, 0..8, &mut rng);
        assert_eq!(case.judge(&[], doubtful, 0).wrong(), wrong);
    }
}
