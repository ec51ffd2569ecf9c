//! A code as bytes and as text. Both forms are frozen.

use std::fmt::Write;
use std::str::FromStr;

use super::matrix::NAMED;
use super::{Code, CodeBuilder, Family, Matrix};
use crate::error::{Error, Result};
use crate::field::Field;

const VERSION: u8 = 1;
/// A family's number is its position here, from 1, as in a shard's header.
const FAMILIES: [Family; 5] =
    [Family::Rs, Family::Diagonal, Family::Paired, Family::Paper, Family::Coupled];
const CUSTOM_MATRIX: u8 = 255;

impl Code {
    /// All that fixes this code's shards, in a form that later versions will read. It takes 11
    /// bytes, and more for the parts of a `paper` code or for a [`Matrix`] other than the default.
    /// They carry no checksum.
    ///
    /// ```
    /// use mscr::Code;
    ///
    /// let code = Code::new(10, 4)?;
    /// assert_eq!(Code::from_bytes(&code.to_bytes())?, code);
    /// # Ok::<(), mscr::Error>(())
    /// ```
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        let family = FAMILIES.iter().take_while(|&&family| family != self.family()).count() + 1;
        let mut bytes = vec![VERSION, family as u8, 8 * self.field().symbol_len() as u8];
        let mut numbers =
            vec![self.data_shards(), self.parity_shards(), self.max_helpers(), self.digits()];
        for part in self.parts() {
            numbers.extend([part.helpers(), part.lost().len()].iter().chain(part.lost()));
        }
        bytes.extend(numbers.into_iter().flat_map(|number| (number as u16).to_le_bytes()));
        match self.matrix() {
            None | Some(Matrix::Backblaze) => {}
            Some(Matrix::Custom(entries)) => bytes.extend([CUSTOM_MATRIX].iter().chain(entries)),
            Some(matrix) => bytes.push(NAMED.iter().take_while(|(_, m)| m != matrix).count() as u8),
        }
        bytes
    }

    /// The code that gave these bytes in [`to_bytes`](Self::to_bytes).
    ///
    /// # Errors
    ///
    /// [`Error::InvalidParameter`] if no code of this version gives them, and [`Error::Kernel`] as
    /// for [`CodeBuilder::build`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let refusal =
            |why: &str| Error::parameter(format!("these bytes are not a stored code: {why}"));
        let unknown = |what: &str, number: u8| {
            refusal(&format!("their {what} is {number}, so a newer mscr may read them"))
        };
        let builder = parse_bytes(bytes).ok_or_else(|| match *bytes {
            [version, ..] if version > VERSION => unknown("version", version),
            [VERSION, family, ..] if usize::from(family) > FAMILIES.len() => {
                unknown("family", family)
            }
            _ => refusal("they are cut short or malformed"),
        })?;
        let code = builder.build().map_err(|error| match error {
            Error::Kernel { .. } => error,
            _ => refusal(&error.to_string()),
        })?;
        if code.to_bytes() == bytes { Ok(code) } else { Err(refusal("they contradict each other")) }
    }

    /// As [`to_bytes`](Self::to_bytes), as a short text that [`str::parse`] reads. In a text that
    /// you write, what is left out after the shape takes the family's default.
    ///
    /// ```
    /// use mscr::Code;
    ///
    /// assert_eq!(Code::new(10, 4)?.spec(), "paired:10+4,d=11");
    /// assert_eq!("coupled:96+4".parse::<Code>()?.spec(), "coupled:96+4,d=99,g=2,gf=16");
    /// assert_eq!("rs:8+3,matrix=jerasure".parse::<Code>()?.rows(), 1);
    /// # Ok::<(), mscr::Error>(())
    /// ```
    #[must_use]
    pub fn spec(&self) -> String {
        let family = self.family();
        let mut text = format!("{family}:{}+{}", self.data_shards(), self.parity_shards());
        let mut add = |key: &str, value: &dyn std::fmt::Display| {
            write!(text, ",{key}={value}").expect("a string takes any text");
        };
        if !matches!(family, Family::Rs | Family::Paper) {
            add("d", &self.max_helpers());
        }
        if matches!(family, Family::Diagonal | Family::Coupled) {
            add("g", &self.digits());
        }
        for part in self.parts() {
            let lost: Vec<String> = part.lost().iter().map(usize::to_string).collect();
            add("part", &format_args!("{}/{}", lost.join("."), part.helpers()));
        }
        if let Some(matrix) = self.matrix().filter(|&matrix| *matrix != Matrix::Backblaze) {
            add("matrix", matrix);
        }
        if self.field() == Field::Gf16 {
            add("gf", &16);
        }
        text
    }
}

/// The choices that build this very code.
impl From<&Code> for CodeBuilder {
    fn from(code: &Code) -> Self {
        let builder = Code::builder(code.data_shards(), code.parity_shards())
            .family(code.family())
            .field(code.field())
            .max_helpers(code.max_helpers())
            .digits(code.digits())
            .kernel(code.kernel());
        let builder = code.matrix().cloned().into_iter().fold(builder, Self::matrix);
        code.parts().iter().fold(builder, |builder, part| builder.set(part.lost(), part.helpers()))
    }
}

fn field_of(bits: usize) -> Option<Field> {
    [Field::Gf8, Field::Gf16].into_iter().find(|field| 8 * field.symbol_len() == bits)
}

fn parse_bytes(bytes: &[u8]) -> Option<CodeBuilder> {
    fn number(rest: &mut &[u8]) -> Option<usize> {
        let (number, after) = rest.split_first_chunk()?;
        *rest = after;
        Some(u16::from_le_bytes(*number).into())
    }
    let (&[VERSION, family, bits], mut rest) = bytes.split_first_chunk()? else { return None };
    let family = *FAMILIES.get(usize::from(family).checked_sub(1)?)?;
    let mut builder = Code::builder(number(&mut rest)?, number(&mut rest)?)
        .family(family)
        .field(field_of(bits.into())?)
        .max_helpers(number(&mut rest)?)
        .digits(number(&mut rest)?);
    while family == Family::Paper && !rest.is_empty() {
        let (helpers, count) = (number(&mut rest)?, number(&mut rest)?);
        let lost: Option<Vec<usize>> = (0..count).map(|_| number(&mut rest)).collect();
        builder = builder.set(&lost?, helpers);
    }
    Some(match rest {
        [] => builder,
        [CUSTOM_MATRIX, entries @ ..] => builder.matrix(Matrix::Custom(entries.to_vec())),
        &[number] => builder.matrix(NAMED.into_iter().nth(number.into())?.1),
        _ => return None,
    })
}

impl FromStr for Code {
    type Err = Error;

    /// Reads the text of [`Code::spec`].
    fn from_str(text: &str) -> Result<Self> {
        let refusal = |piece: &str, expected: &str| {
            Error::parameter(format!(
                "{piece:?} is not {expected}, in a code such as paired:10+4,d=11"
            ))
        };
        let number =
            |piece: &str| piece.trim().parse::<usize>().map_err(|_| refusal(piece, "a number"));
        let split = |piece, at: char, expected: &str| {
            let halves = str::split_once(piece, at).ok_or_else(|| refusal(piece, expected));
            halves.map(|(before, after)| (before.trim(), after.trim()))
        };
        let mut pieces = text.split(',');
        let (name, shape) = split(pieces.next().unwrap_or(text), ':', "a family and a shape")?;
        let family =
            FAMILIES.into_iter().find(|family| family.to_string().eq_ignore_ascii_case(name));
        let family = family.ok_or_else(|| refusal(name, "a family that this version knows"))?;
        let (data, parity) = split(shape, '+', "a shape")?;
        let mut builder = Code::builder(number(data)?, number(parity)?).family(family);
        let mut seen: Vec<&str> = Vec::new();
        for piece in pieces {
            let (key, value) = split(piece, '=', "a setting")?;
            builder = match key {
                "part" => {
                    let (lost, helpers) = split(value, '/', "shards and their helpers")?;
                    let lost: Result<Vec<usize>> = lost.split('.').map(number).collect();
                    builder.set(&lost?, number(helpers)?)
                }
                _ if seen.contains(&key) => return Err(refusal(piece, "the only such setting")),
                "d" => builder.max_helpers(number(value)?),
                "g" => builder.digits(number(value)?),
                "gf" => builder
                    .field(field_of(number(value)?).ok_or_else(|| refusal(value, "8 or 16"))?),
                "matrix" => builder.matrix(value.parse()?),
                _ => return Err(refusal(key, "d, g, gf, matrix or part")),
            };
            seen.extend((key != "part").then_some(key));
        }
        builder.build()
    }
}
