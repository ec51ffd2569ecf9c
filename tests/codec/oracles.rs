//! Agreement with what was computed elsewhere.

use mscr::{Code, Family, Field, Kernel};
use reed_solomon_erasure::{galois_8, galois_16};
use serde_json::Value;

use crate::reference;
use crate::stripe::Stripe;

#[test]
fn reproduces_the_reference_vectors() {
    let vectors: Vec<Value> = serde_json::from_str(include_str!("vectors.json")).unwrap();
    assert_eq!(vectors.len(), 28);
    let number = |value: &Value| value.as_u64().unwrap() as usize;
    for vector in &vectors {
        let (n, k) = (number(&vector["n"]), number(&vector["k"]));
        let builder = Code::builder(k, n - k);
        let builder = match vector["code"].as_str().unwrap() {
            "paired" => builder.family(Family::Paired).max_helpers(k + number(&vector["s"]) - 1),
            "coupled" => builder
                .family(Family::Coupled)
                .field(if vector["field"] == 16 { Field::Gf16 } else { Field::Gf8 })
                .digits(number(&vector["digits"]))
                .max_helpers(k + number(&vector["s"]) - 1),
            "diagonal" => {
                builder.digits(number(&vector["digits"])).max_helpers(k + number(&vector["s"]) - 1)
            }
            _ => vector["parts"].as_array().unwrap().iter().fold(builder, |builder, part| {
                let lost: Vec<usize> = part[0].as_array().unwrap().iter().map(number).collect();
                builder.set(&lost, number(&part[1]))
            }),
        };
        let hex = |node: &Value| -> Vec<u8> {
            let text = node.as_str().unwrap();
            (0..text.len())
                .step_by(2)
                .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
                .collect()
        };
        let nodes: Vec<Vec<u8>> = vector["nodes"].as_array().unwrap().iter().map(hex).collect();
        for kernel in Kernel::available() {
            let code = builder.clone().kernel(kernel).build().unwrap();
            assert_eq!(code.rows(), number(&vector["rows"]));
            let mut parity = vec![vec![0; nodes[0].len()]; n - k];
            code.encode(&nodes[..k], &mut parity).unwrap();
            assert!(parity == nodes[k..], "{code:?}");
        }
    }
}

#[test]
fn every_family_and_field_agrees_with_the_reference_codec() {
    let paired = |k, m, s: usize| Code::builder(k, m).family(Family::Paired).max_helpers(k + s - 1);
    let builders = [
        paired(4, 3, 2),
        paired(1, 7, 2),
        paired(2, 3, 3),
        paired(1, 5, 3),
        paired(2, 4, 4),
        Code::builder(6, 3).digits(2).max_helpers(8),
        Code::builder(7, 4).family(Family::Coupled),
        Code::builder(2, 7).family(Family::Coupled).max_helpers(8),
        Code::builder(9, 3).family(Family::Coupled).max_helpers(10).digits(4),
        Code::builder(9, 5).family(Family::Rs),
        Code::builder(3, 5).set(&[1, 4, 6], 5).set(&[2], 4),
    ];
    for (builder, field) in builders.iter().flat_map(|b| [(b, Field::Gf8), (b, Field::Gf16)]) {
        let stripe = Stripe::new(&builder.clone().field(field).build().unwrap(), 6);
        assert!(
            reference::encode(&stripe.code, stripe.data()) == stripe.parity(),
            "{}",
            stripe.code
        );
    }
}

#[test]
fn rs_is_reed_solomon_erasure_in_gf8() {
    for (k, m) in [(1, 1), (4, 2), (10, 4), (17, 3), (3, 9), (200, 56)] {
        let stripe = Stripe::new(&crate::stripe::rs(k, m), 333);
        assert_eq!(stripe.code.field(), Field::Gf8);
        assert!(galois_8::ReedSolomon::new(k, m).unwrap().verify(&stripe.shards).unwrap());
    }
}

#[test]
fn rs_is_reed_solomon_erasure_in_gf16() {
    for (k, m) in [(1, 1), (10, 4), (120, 200)] {
        let code = Code::builder(k, m).family(Family::Rs).field(Field::Gf16).build().unwrap();
        let stripe = Stripe::new(&code, 70);
        let shards: Vec<&[[u8; 2]]> =
            stripe.shards.iter().map(|shard| shard.as_chunks().0).collect();
        assert!(galois_16::ReedSolomon::new(k, m).unwrap().verify(&shards).unwrap());
    }
}

#[test]
fn repairs_shards_that_reed_solomon_erasure_wrote() {
    let mut shards: Vec<Vec<u8>> =
        (0..14).map(|i| (0..1001).map(|at| (at * i + 7) as u8).collect()).collect();
    galois_8::ReedSolomon::new(10, 4).unwrap().encode(&mut shards).unwrap();
    let stripe = Stripe::of(&crate::stripe::rs(10, 4), shards);
    let traffic = stripe.repair_both_ways(&[3, 12], &crate::stripe::others(&stripe.code, &[3, 12]));
    assert_eq!(traffic.total, 22 * 501);
}

#[test]
fn the_self_test_passes() {
    assert_eq!(mscr::self_test(), Ok(()));
}
