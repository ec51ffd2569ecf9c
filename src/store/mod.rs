//! Shards in object stores: S3, GCS, Azure, or anything else that implements
//! [`object_store::ObjectStore`].
//!
//! A [`Store`] spreads each object's shards over its [`Location`]s. [`Store::encode`] is the put,
//! [`Store::decode`] the get and [`Store::decode_range`] the ranged get. [`Store::open`] serves many
//! reads from one listing. The stored shards are the same bytes as the files of [`crate::stream`],
//! whose options, reports and errors serve here too.
//!
//! A location that is missing, failing or silent counts as an erasure. A read never mixes two
//! versions of an object, and an encode that fails leaves the earlier version readable.
//!
//! ```
//! use std::sync::Arc;
//!
//! use mscr::Code;
//! use mscr::store::object_store::memory::InMemory;
//! use mscr::store::{Input, Location, Output, Store};
//! use mscr::stream::{Format, Options};
//!
//! # tokio::runtime::Builder::new_current_thread().enable_time().build()?.block_on(async {
//! let empty = || Location::new(Arc::new(InMemory::new()), "shards");
//! let mut locations: Vec<Location> = (0..6).map(|_| empty()).collect();
//! let (data, options) = (vec![7; 100_000], Options::new());
//! let format = Format::new(Code::builder(4, 2));
//! let store = Store::new(locations.clone())?;
//! store.encode(Input::Reader(&mut &data[..]), "photo", &format, &options).await?;
//!
//! locations[1] = empty();
//! let store = Store::new(locations)?;
//! assert_eq!(store.repair("photo", &options).await?.rebuilt, [1]);
//!
//! let mut copy = Vec::new();
//! store.decode("photo", Output::Writer(&mut copy), &options).await?;
//! assert_eq!(copy, data);
//! # Ok::<(), mscr::stream::Error>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod api;
mod bridge;
mod catalog;
mod current;
mod delete;
mod disk;
mod download;
mod encode;
mod failure;
mod lapse;
mod list;
mod location;
mod lookup;
mod multipart;
mod names;
mod portable;
mod read;
mod reader;
mod refusal;
mod repair;
mod session;
mod silence;
mod upload;
mod window;

pub use api::Store;
pub use bridge::{Input, Output};
pub use list::{ListReport, ListedObject};
pub use location::Location;
/// The version of `object_store` that [`Location`] takes.
pub use object_store;
pub use reader::Reader;
