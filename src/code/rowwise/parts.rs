//! What each value of each digit adds to the checks of a row.
//!
//! A row's checks name every node's *own* symbol, and some *foreign* ones of other rows. In
//! `coupled`, a foreign symbol has the point of an own one, and only their sum counts.

use std::ops::Range;

use super::twins::{Pair, Twins};
use super::{Layout, Seat};
use crate::code::digit::Groups;
use crate::code::erasure::Erasure;
use crate::code::grs::Locator;
use crate::field::{Element, Field, logs};
use crate::kernel::{Kind, Lane, Rows, Steps};

/// The most symbols that a tie solves for.
const MAX_LINKS: usize = 64;

/// A locator, by logarithms.
#[derive(Clone, Copy, Default)]
pub(super) struct Spot {
    pub point: u8,
    pub weight: u8,
    /// Whether the weight is y times that.
    pub is_high: bool,
}

/// A symbol that is known when its row is solved, or a pair of them with one point. `rows` are
/// numbered by the row that is solved.
pub(super) struct Input {
    pub rows: [Rows; 2],
    pub spot: Spot,
    pub kind: Kind,
    pub lane: Lane,
}

/// An unknown node's own symbol, at one value of its digit.
#[derive(Clone, Copy, Default)]
pub(super) struct Own {
    /// Where the row's result goes, numbered by that row.
    pub rows: Rows,
    pub spot: Spot,
    pub is_needed: bool,
    /// Whether a row that is tied to this one needs it.
    pub is_link: bool,
    /// If not zero, the row yields its sum with this multiple of `partner`, which is known.
    pub coupling: u8,
    pub partner: Rows,
}

/// A foreign symbol of a tied row.
pub(super) struct Link {
    pub unknown: usize,
    /// From the row that names it to its own, modulo 2^n.
    pub shift: usize,
    pub spot: Spot,
}

#[derive(Clone)]
pub(super) struct Part {
    pub inputs: Range<usize>,
    pub links: Range<usize>,
    pub twins: Range<usize>,
}

#[derive(Default)]
pub(super) struct Parts {
    pub radix: usize,
    pub strides: Vec<usize>,
    /// The digits with unknown nodes, and those with none.
    pub ladders: Vec<(usize, Groups)>,
    pub free: Vec<usize>,
    /// The position of each unknown node's digit.
    pub unknown: Vec<usize>,
    /// The points are the powers of α below this.
    pub points: usize,
    pub inputs: Vec<Input>,
    pub links: Vec<Link>,
    pub twins: Vec<Twins>,
    /// By unknown node, then by value.
    owns: Vec<Own>,
    /// By digit, then by value.
    parts: Vec<Part>,
}

/// A node that is not all zeros.
struct Member<L> {
    seat: Seat<L>,
    rows: Rows,
    /// Its number among the unknown nodes.
    unknown: Option<usize>,
    is_wanted: bool,
}

/// By the logarithm of each point: the last part in which an own symbol had it, counted from one, and
/// that symbol's member.
struct Mates([[u8; 2]; 256]);

impl Parts {
    /// `None` if too many rows are tied.
    pub fn new(layout: &impl Layout, steps: &mut Steps<'_>, erasure: &Erasure) -> Option<Self> {
        let (radix, digits) = (layout.radix(), layout.digits());
        let unknown = erasure.unknown.iter().enumerate().map(|(number, unknown)| Member {
            seat: layout.seat(unknown.node),
            rows: unknown.rows.unwrap_or_default(),
            unknown: Some(number),
            is_wanted: unknown.rows.is_some(),
        });
        let known = erasure.known.iter().map(|known| Member {
            seat: layout.seat(known.node),
            rows: known.rows,
            unknown: None,
            is_wanted: false,
        });
        let mut members: Vec<_> = unknown.chain(known).collect();
        let mut parts = Self {
            radix,
            strides: (0..=digits as u32).map(|position| radix.pow(position)).collect(),
            owns: vec![Own::default(); erasure.unknown.len() * radix],
            inputs: Vec::with_capacity(2 * radix * members.len()),
            parts: Vec::with_capacity(digits * radix),
            ..Self::default()
        };
        let unknown = &mut members[..erasure.unknown.len()];
        if !parts.order_rows(unknown, digits) {
            return None;
        }
        for member in unknown {
            if !member.is_wanted {
                member.rows = steps.scratch(parts.strides[digits]);
            }
            parts.unknown.push(member.seat.position);
        }
        members.sort_by_key(|member| member.seat.position);
        let (mut rest, mut mates) = (&members[..], Mates([[0; 2]; 256]));
        for position in 0..digits {
            let count = rest.iter().take_while(|member| member.seat.position == position).count();
            let members;
            (members, rest) = rest.split_at(count);
            (0..radix).for_each(|value| parts.add(steps.field(), members, value, &mut mates));
        }
        for input in &mut parts.inputs {
            input.lane = steps.lanes().lane(input.kind);
        }
        Some(parts)
    }

    #[inline]
    pub fn part(&self, position: usize, value: usize) -> &Part {
        &self.parts[position * self.radix + value]
    }

    #[inline]
    pub fn own(&self, unknown: usize, value: usize) -> &Own {
        &self.owns[unknown * self.radix + value]
    }

    /// Groups the values of each digit, and returns whether the ties are small enough.
    fn order_rows<L: Fn(usize, usize) -> Locator>(
        &mut self,
        unknown: &[Member<L>],
        digits: usize,
    ) -> bool {
        // Of the largest block: its rows, and its links for each.
        let (mut size, mut density) = (1.0, 0.0);
        let mut needed: Vec<[usize; 2]> = Vec::new();
        for position in 0..digits {
            let members = || unknown.iter().filter(|member| member.seat.position == position);
            if members().next().is_none() {
                self.free.push(position);
                continue;
            }
            let mut needs = vec![0; self.radix];
            needed.clear();
            for Member { seat: Seat { owned, locator, .. }, .. } in members() {
                for to in owned.clone() {
                    let mut is_unknown = [false; 256];
                    for other in members() {
                        is_unknown[usize::from((other.seat.locator)(to, to).point as u8)] = true;
                    }
                    for from in (0..self.radix).filter(|&from| from != to) {
                        if !is_unknown[usize::from(locator(to, from).point as u8)] {
                            needs[to] |= 1 << from;
                            needed.push([to, from]);
                        }
                    }
                }
            }
            let groups = Groups::new(needs);
            let (mut longest, mut densest) = (1, 0.0_f64);
            for group in groups.iter().filter(|group| group.len() > 1) {
                let links = needed.iter().filter(|ends| ends.iter().all(|end| group.contains(end)));
                longest = longest.max(group.len());
                densest = densest.max(links.count() as f64 / group.len() as f64);
            }
            (size, density) = (size * longest as f64, density + densest);
            self.ladders.push((position, groups));
        }
        // A tie takes links² multiplications, and elimination about 4r² for each row.
        let (links, checks) = (size * density, unknown.len() as f64);
        links <= MAX_LINKS as f64 && links * links <= 4.0 * checks * checks * size
    }

    /// Adds the part of one value of the digit of these `members`.
    fn add<L: Fn(usize, usize) -> Locator>(
        &mut self,
        field: Field,
        members: &[Member<L>],
        value: usize,
        mates: &mut Mates,
    ) {
        let number = self.parts.len() as u8 + 1;
        let Self { radix, strides, ladders, inputs, links, twins, owns, points, .. } = self;
        let starts = [inputs.len(), links.len(), twins.len()];
        // Unknown nodes come first among the members, and each of the others makes one input.
        let unknowns = members.iter().take_while(|member| member.unknown.is_some()).count();
        for (at, Member { seat, rows, unknown, is_wanted }) in members.iter().enumerate() {
            let locator = (seat.locator)(value, value);
            let spot = Spot::from(locator);
            mates.0[usize::from(spot.point)] = [number, at as u8];
            *points = (*points).max(usize::from(spot.point) + 1);
            if let Some(unknown) = unknown {
                let own = &mut owns[unknown * *radix + value];
                (own.rows, own.spot, own.is_needed) = (*rows, spot, own.is_needed || *is_wanted);
            } else {
                inputs.push(Input::new(*rows, locator));
            }
        }
        for owner in members.iter().filter(|member| member.seat.owned.contains(&value)) {
            let Seat { position, locator, .. } = &owner.seat;
            let stride = strides[*position];
            let groups =
                ladders.iter().find(|ladder| ladder.0 == *position).map(|ladder| &ladder.1);
            for from in (0..*radix).filter(|&from| from != value) {
                let foreign = locator(value, from);
                let (spot, rows) =
                    (Spot::from(foreign), owner.rows.renumbered(from * stride, value * stride));
                *points = (*points).max(usize::from(spot.point) + 1);
                // Coupled symbols have the weight one.
                let [part, at] = mates.0[usize::from(spot.point)];
                let (at, mate) =
                    (usize::from(at), members.get(usize::from(at)).filter(|_| part == number));
                let unknown_mate = mate.and_then(|mate| Some((mate, mate.unknown?)));
                if let (Some(unknown), Some(groups)) = (owner.unknown, groups) {
                    let own = &mut owns[unknown * *radix + from];
                    if let Some((mate, later)) = unknown_mate {
                        own.is_needed |= mate.is_wanted;
                        if (mate.is_wanted || owner.is_wanted) && groups.precedes(from, value) {
                            let pair = Pair {
                                rows: [mate.rows, rows],
                                is_wanted: [mate.is_wanted, owner.is_wanted],
                                couplings: [
                                    foreign.weight,
                                    (mate.seat.locator)(from, value).weight,
                                ],
                            };
                            twins.extend(
                                match field == Field::Gf8 && !groups.are_tied(from, value) {
                                    true => pair.fold_into(&mut owns[later * *radix + value]),
                                    false => Some(pair.separated(field)),
                                },
                            );
                        }
                        continue;
                    }
                    own.is_needed = true;
                    if groups.are_tied(from, value) {
                        own.is_link = true;
                        let shift = (from * stride).wrapping_sub(value * stride);
                        links.push(Link { unknown, shift, spot });
                        continue;
                    }
                }
                match (u8::try_from(foreign.weight), unknown_mate, mate) {
                    (Ok(coupling), Some((_, unknown)), _) => {
                        let own = &mut owns[unknown * *radix + value];
                        (own.coupling, own.partner) = (coupling, rows);
                    }
                    (Ok(ratio), None, Some(_)) => {
                        let pair = &mut inputs[starts[0] + at - unknowns];
                        (pair.rows[1], pair.kind.ratio) = (rows, ratio);
                    }
                    _ => inputs.push(Input::new(rows, foreign)),
                }
            }
        }
        self.parts.push(Part {
            inputs: starts[0]..self.inputs.len(),
            links: starts[1]..self.links.len(),
            twins: starts[2]..self.twins.len(),
        });
    }
}

/// Whether a weight is a multiple of y, and its byte.
#[inline]
fn split(weight: Element) -> (bool, u8) {
    let [high, low] = weight.to_be_bytes();
    (high != 0, high | low)
}

impl From<Locator> for Spot {
    #[inline]
    fn from(Locator { point, weight }: Locator) -> Self {
        let (is_high, weight) = split(weight);
        Self { point: logs::log(point as u8), weight: logs::log(weight), is_high }
    }
}

impl Input {
    #[inline]
    fn new(rows: Rows, locator: Locator) -> Self {
        let (is_high, weight) = split(locator.weight);
        let kind = Kind { is_high, weight, ratio: 0 };
        Self { rows: [rows; 2], spot: locator.into(), kind, lane: Lane::default() }
    }
}
