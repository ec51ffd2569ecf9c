//! A known-answer test of the running build and processor.

use crate::hash::fnv;
use crate::{Code, CodeBuilder, Error, Family, Field, Message, Result, Shard};

/// Long enough for every loop of every kernel, and not a multiple of any register.
const ROW_LEN: usize = 1002;

/// Encodes, reconstructs and repairs a small stripe of each family, in both fields, on the kernel
/// that [`Kernel::detect`](crate::Kernel::detect) picks, and compares with known answers. Call it
/// at start-up to catch a broken build or processor. It takes some tens of milliseconds.
///
/// ```
/// mscr::self_test()?;
/// # Ok::<(), mscr::Error>(())
/// ```
///
/// # Errors
///
/// [`Error::SelfTest`] on a wrong answer, and [`Error::Kernel`] as for `Kernel::detect`.
pub fn self_test() -> Result<()> {
    for Case { builder, digests } in cases() {
        for (field, digest) in [Field::Gf8, Field::Gf16].into_iter().zip(digests) {
            check(&builder.clone().field(field).build()?, digest)?;
        }
    }
    Ok(())
}

struct Case {
    builder: CodeBuilder,
    /// Of the parity, in GF(2^8) and in GF(2^16).
    digests: [u64; 2],
}

fn cases() -> [Case; 5] {
    let code = || Code::builder(3, 4);
    [
        Case {
            builder: code().family(Family::Paired),
            digests: [0x106F_46C8_6063_7DC7, 0xAC29_1607_3BA0_63CF],
        },
        Case {
            builder: code().family(Family::Coupled),
            digests: [0x2936_AD4F_38AE_3482, 0x1469_58CE_5896_1D8E],
        },
        Case { builder: code().digits(4), digests: [0x48F9_E2B7_AAF6_C053, 0x6289_35D9_E7F0_5A73] },
        Case {
            builder: code().family(Family::Rs),
            digests: [0xE4C5_0530_020B_2C71, 0xE4C5_0530_020B_2C71],
        },
        Case {
            builder: code().set(&[0, 4], 5),
            digests: [0xE582_0066_2354_3541, 0xE2EC_98A9_996A_5091],
        },
    ]
}

fn data(code: &Code) -> Vec<Vec<u8>> {
    let byte = |seed: usize| ((seed as u32).wrapping_mul(0x9E37_79B1) >> 24) as u8;
    let len = code.rows() * ROW_LEN;
    (0..code.data_shards())
        .map(|index| (index * len..(index + 1) * len).map(byte).collect())
        .collect()
}

fn digest(shards: &[Vec<u8>]) -> u64 {
    fnv(shards.iter().flatten().copied())
}

fn check(code: &Code, expected: u64) -> Result<()> {
    let require = |holds: bool, operation: &str| {
        let case = || format!("{operation} of {code} on the {} kernel", code.kernel());
        if holds { Ok(()) } else { Err(Error::SelfTest { case: case() }) }
    };
    let len = code.rows() * ROW_LEN;
    let (mut shards, mut parity) = (data(code), vec![vec![0; len]; code.parity_shards()]);
    code.encode(&shards, &mut parity)?;
    require(digest(&parity) == expected, "encode")?;
    shards.extend(parity);

    let (lost, available) = ([0, 4], [1, 2, 3, 5, 6]);
    let blank = || lost.map(|index| Shard { index, bytes: vec![0; len] });
    let is_right = |found: &[Shard<Vec<u8>>]| found.iter().all(|s| s.bytes == shards[s.index]);
    let mut found = blank();
    code.reconstruct(&available.map(|index| Shard { index, bytes: &shards[index] }), &mut found)?;
    require(is_right(&found), "reconstruct")?;

    let plan = code.plan(&lost, &available)?;
    let mut inbox: Vec<Message> = Vec::new();
    for &helper in plan.helpers() {
        let mut outbox = plan.outbox(helper, len)?;
        plan.send(&shards[helper], &mut outbox)?;
        inbox.extend(outbox);
    }
    let mut found = blank();
    plan.repair(&inbox, &mut found)?;
    require(is_right(&found), "repair")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reference;

    #[test]
    fn the_known_answers_are_the_reference_codecs() {
        let mut actual = Vec::new();
        for Case { builder, .. } in cases() {
            actual.push([Field::Gf8, Field::Gf16].map(|field| {
                let code = builder.clone().field(field).build().unwrap();
                digest(&reference::encode(&code, &data(&code)))
            }));
        }
        assert_eq!(actual, cases().map(|case| case.digests), "{actual:#X?}");
    }

    #[test]
    fn a_wrong_answer_fails() {
        let [Case { builder, digests }, ..] = cases();
        let error = check(&builder.build().unwrap(), digests[0] ^ 1).unwrap_err();
        assert!(error.to_string().contains("encode of paired 3+4"), "{error}");
    }
}
