//! Codes as bytes and as text, and the ids of plans.

use std::collections::HashSet;

use fastrand::Rng;
use mscr::{Code, Error, Family, Matrix, Prefer};

use crate::stripe::{Stripe, one_of_each, others, subsets};

#[test]
fn both_forms_are_frozen() {
    let cases: [(&str, &[u8]); 7] = [
        ("paired:10+4,d=11", &[1, 3, 8, 10, 0, 4, 0, 11, 0, 7, 0]),
        ("coupled:96+4,d=99,g=2,gf=16", &[1, 5, 16, 96, 0, 4, 0, 99, 0, 2, 0]),
        ("diagonal:300+4,d=301,g=7,gf=16", &[1, 2, 16, 44, 1, 4, 0, 45, 1, 7, 0]),
        ("rs:4+2", &[1, 1, 8, 4, 0, 2, 0, 4, 0, 0, 0]),
        ("rs:4+2,matrix=jerasure", &[1, 1, 8, 4, 0, 2, 0, 4, 0, 0, 0, 3]),
        ("rs:2+1,matrix=01fe", &[1, 1, 8, 2, 0, 1, 0, 2, 0, 0, 0, 255, 1, 254]),
        ("paper:4+3,part=0.5/5", &[1, 4, 8, 4, 0, 3, 0, 5, 0, 0, 0, 5, 0, 2, 0, 0, 0, 5, 0]),
    ];
    for (text, bytes) in cases {
        assert_eq!(text.parse::<Code>().unwrap().to_bytes(), bytes);
        assert_eq!(Code::from_bytes(bytes).unwrap().spec(), text);
    }
}

#[test]
fn every_code_comes_back() {
    let more = [
        Code::builder(2, 3).any(2, 3),
        Code::builder(2, 3).family(Family::Paper),
        Code::builder(4, 1).digits(3),
        Code::builder(4, 1),
        Code::builder(5, 3).matrix(Matrix::Zfec),
    ];
    for code in one_of_each().into_iter().chain(more.map(|builder| builder.build().unwrap())) {
        assert_eq!(Code::from_bytes(&code.to_bytes()).unwrap(), code);
        assert_eq!(code.spec().parse::<Code>().unwrap(), code);
    }
}

#[test]
fn a_codes_own_answers_build_it_again() {
    for code in one_of_each().into_iter().filter(|code| {
        code.parts().is_empty() && code.matrix().is_none_or(|m| *m == Matrix::Backblaze)
    }) {
        let builder = Code::builder(code.data_shards(), code.parity_shards()).family(code.family());
        let builder = builder.field(code.field()).max_helpers(code.max_helpers());
        assert_eq!(builder.digits(code.digits()).build().unwrap(), code);
    }
}

#[test]
fn changed_bytes_are_refused_or_are_exactly_another_code() {
    let mut rng = Rng::with_seed(1);
    for code in one_of_each() {
        let stored = code.to_bytes();
        assert!((0..11).all(|len| Code::from_bytes(&stored[..len]).is_err()));
        for _ in 0..300 {
            let mut bytes = stored.clone();
            bytes[rng.usize(..stored.len())] ^= 1 << rng.u8(..8);
            assert!(
                Code::from_bytes(&bytes)
                    .ok()
                    .is_none_or(|other| other != code && other.to_bytes() == bytes)
            );
        }
    }
}

#[test]
fn refused_bytes_say_what_is_wrong_with_them() {
    let cases: [(&[u8], &str); 5] = [
        (&[2; 11], "version is 2, so a newer mscr"),
        (&[1, 6, 8, 10, 0, 4, 0, 11, 0, 7, 0], "family is 6, so a newer mscr"),
        (&[1, 3, 8, 10, 0, 4, 0, 11, 0, 7], "cut short"),
        (&[1, 3, 8, 60, 0, 4, 0, 61, 0, 32, 0], "not a stored code: this code needs 2^32"),
        (&[1, 1, 8, 4, 0, 2, 0, 4, 0, 0, 0, 0], "contradict"),
    ];
    for (bytes, cause) in cases {
        let error = Code::from_bytes(bytes).unwrap_err();
        assert!(matches!(error, Error::InvalidParameter { .. }), "{error:?}");
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn typed_text_is_read_kindly_or_refused_with_the_cause() {
    assert_eq!(" Paired : 10 + 4, d = 11\r\n".parse(), Code::new(10, 4));
    let cases = [
        ("10+4", "not a family and a shape"),
        ("clay:10+4", "\"clay\" is not a family"),
        ("rs:10", "not a shape"),
        ("rs:10+x", "\"x\" is not a number"),
        ("paired:10+4,d=11,d=12", "not the only such setting"),
        ("paired:10+4,rows=1", "\"rows\" is not d, g"),
        ("paired:10+4,g=3", "has a choice of digits"),
        ("rs:4+2,gf=32", "not 8 or 16"),
        ("rs:4+2,matrix=cauchy", "choose from backblaze"),
    ];
    for (text, cause) in cases {
        let message = text.parse::<Code>().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn different_plans_have_different_ids() {
    let (mut ids, mut count) = (HashSet::new(), 0);
    for code in ["paired:10+4", "coupled:10+4", "rs:10+4", "rs:10+4,matrix=zfec"] {
        let code: Code = code.parse().unwrap();
        for lost in (1..=2).flat_map(|h| subsets(&others(&code, &[]), h)) {
            ids.insert(code.plan(&lost, &others(&code, &lost)).unwrap().id());
            count += 1;
        }
    }
    assert_eq!(ids.len(), count);
    let code = Code::new(10, 4).unwrap();
    let id = |lost: &[usize], prefer| {
        code.plan_preferring(lost, &others(&code, lost), prefer).unwrap().id()
    };
    assert_eq!(id(&[0, 1], Prefer::Traffic), id(&[1, 0], Prefer::Traffic));
    assert_ne!(id(&[0, 1], Prefer::Traffic), id(&[0, 1], Prefer::Reads));
}

/// An id covers the rows that each helper reads. If this fails, versions would repair with each
/// other's wrong rows: fix the planner, and never these numbers.
#[test]
fn plans_by_reading_and_their_ids_are_frozen() {
    let codes = [
        "coupled:10+4",
        "coupled:6+3",
        "coupled:8+3,gf=16",
        "coupled:4+2",
        "coupled:6+6",
        "coupled:3+7,d=8",
        "coupled:6+4,g=3",
        "paired:6+4",
        "paired:3+3,d=5",
        "paired:2+6",
        "diagonal:6+3,g=3",
        "rs:4+3,matrix=zfec",
    ];
    let digests = codes.map(|code| {
        let (code, mut digest): (Code, u64) = (code.parse().unwrap(), 0);
        for down in (1..=code.parity_shards().min(3)).flat_map(|h| subsets(&others(&code, &[]), h))
        {
            for lost in [&down[..], &down[..down.len().div_ceil(2)]] {
                let plan =
                    code.plan_preferring(lost, &others(&code, &down), Prefer::Reads).unwrap();
                digest = digest.wrapping_mul(31).wrapping_add(plan.id());
            }
        }
        digest
    });
    let recorded = [
        0xE40E_666A_DEBC_3486,
        0x0FE5_0EA2_495D_0CDC,
        0x1856_4C3B_C5EE_4C61,
        0xD1D5_C3F1_AFC9_B8F4,
        0x2D39_71BB_1281_CB44,
        0x2E39_A87E_3057_1016,
        0x1606_A184_75BF_9E54,
        0x05C2_FC90_06EC_4553,
        0xCA68_A318_78A3_EE06,
        0xC9B7_A1E1_7A26_9167,
        0x0DFB_6F1D_1C90_FFE3,
        0x1A1B_58F9_222B_0C4A,
    ];
    assert_eq!(digests, recorded, "{digests:#X?}");
}

#[test]
fn a_reading_helper_sends_each_new_node_its_slice_of_the_rows_read() {
    let stripe = Stripe::new(&"coupled:10+4".parse().unwrap(), 7);
    let plan = stripe.code.plan(&[2, 9], &others(&stripe.code, &[2, 9])).unwrap();
    for &helper in plan.helpers() {
        let (shard, mut outbox) =
            (&stripe.shards[helper], plan.outbox(helper, stripe.len).unwrap());
        plan.send(shard, &mut outbox).unwrap();
        let ranges = plan.read_ranges(helper, stripe.len).unwrap();
        let rows = || ranges.iter().flat_map(|range| shard[range.clone()].chunks(7));
        assert!(rows().flat_map(|row| &row[..4]).eq(&outbox[0].bytes));
        assert!(rows().flat_map(|row| row[4..].iter().chain(&[0])).eq(&outbox[1].bytes));
    }
}
