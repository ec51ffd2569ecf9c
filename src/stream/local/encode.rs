//! Encoding into folders.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::Path;

use crate::shard::{Object, ObjectId};
use crate::stream::files::{Namesakes, Places, SHARD, Version, names, versions};
use crate::stream::io::{Draft, Examined, Feed};
use crate::stream::ops::{PendingTables, Sink, encoder};
use crate::stream::{Damage, Error, Format, Ignored, Input, ObjectInfo, Options, Reason, Result};

/// Encodes `input` into the files `NAME.00.mscr`, `NAME.01.mscr`, … of `folder`, which is created
/// if need be.
///
/// The shards depend only on the object and on `format`. Encoding the same object into the same
/// place again succeeds; replacing anything else takes [`Options::force`].
///
/// # Errors
///
/// If the format is invalid, a file is in the way, the input changes meanwhile, or I/O fails.
pub fn encode(
    input: Input<'_>,
    folder: impl AsRef<Path>,
    name: impl AsRef<OsStr>,
    format: &Format,
    options: &Options,
) -> Result<ObjectInfo> {
    encode_across(input, &[folder], name, format, options)
}

/// Like [`encode`], with the shards dealt to `folders` in turn, as for one folder on each disk.
///
/// # Errors
///
/// Those of [`encode`], and if there is no folder, more folders than shards, or one twice.
pub fn encode_across(
    input: Input<'_>,
    folders: &[impl AsRef<Path>],
    name: impl AsRef<OsStr>,
    format: &Format,
    options: &Options,
) -> Result<ObjectInfo> {
    // Bad parameters are refused before a stream is waited for.
    let mut places = Places::new(folders, name.as_ref(), format.layout(0)?.code(), SHARD, options)?;
    let source = input.path();
    let mut feed = Feed::open(input)?;
    let before = {
        let _locks = places.begin(source)?;
        Namesakes::examine(places.namesakes()?, options)
    };
    let (spool, total) = (places.spool(), places.paths.len());
    let former = former_format(&before, format).filter(|_| !options.force);
    let layout = feed.layout(former.as_ref().unwrap_or(format), &spool)?;
    let may_be_same = |old: &Object| feed.len().is_none() || old.layout == layout;
    check_way(&before, &places, may_be_same, options)?;

    let mut tables = PendingTables::new(total, &spool);
    let layout = encoder::encode(
        &mut feed,
        &layout,
        options,
        |stripe, pieces| {
            // Neighbouring stripes start with different files, each of which takes one writer.
            let first = (stripe.number * 5 % total as u64) as usize;
            for index in (first..total).chain(0..first) {
                places.drafts[index].write_at(stripe.offset, pieces[index].bytes);
            }
            Ok(())
        },
        |pieces| places.require_enough().and_then(|()| tables.push(pieces)),
    )?;
    let object = Object::new(layout, tables.digests());
    let mut sinks = Vec::new();
    for (index, draft) in places.drafts.iter_mut().enumerate() {
        draft.write_at(0, &object.preamble(index));
        draft.position = object.layout.table_offset();
        sinks.push(Sink { index, name: draft.path.clone(), out: Box::new(draft) });
    }
    tables.finish(&object, &mut sinks)?;
    drop(sinks);
    places.complete()?;

    let _locks = places.lock();
    let found = match before.versions.is_empty() && before.headerless.is_empty() {
        true if places.look_free() => before,
        _ => make_way(&places, object.id, options)?,
    };
    let mut shards = places.finish(|drafts| commit(&found, drafts, &object, options))?;
    let mut ignored = Vec::new();
    shards.retain_mut(|shard| {
        let Some(Damage::Unreadable(cause)) = shard.damage.pop() else { return true };
        ignored.push(Ignored { path: shard.path.clone(), reason: Reason::Unreadable(cause) });
        false
    });
    Ok(ObjectInfo { ignored, ..ObjectInfo::new(&object, shards) })
}

/// The format of the shards that lie here already, if that is a former one.
fn former_format(found: &Namesakes, format: &Format) -> Option<Format> {
    let old = &found.safest().or(found.versions.first())?.object.layout;
    let len = old.object_len();
    format.former(len).filter(|former| former.layout(len).is_ok_and(|layout| layout == *old))
}

/// Fails if it takes force to write the version that `is_ours` accepts.
fn check_way(
    found: &Namesakes,
    places: &Places<'_>,
    is_ours: impl Fn(&Object) -> bool,
    options: &Options,
) -> Result<()> {
    let (ours, others): (Vec<&Version>, _) =
        found.versions.iter().partition(|v| is_ours(&v.object));
    let is_replaced = |old: &Version| ours.iter().any(|new| new.is_decodable() && new.beats(old));
    let precious = others.into_iter().filter(|old| !is_replaced(old)).flat_map(|old| &old.placed);
    let in_the_way = found.headerless.iter().filter(|file| places.paths.contains(&file.path));
    match precious.chain(in_the_way).next() {
        Some(file) if !options.force => Err(Error::Exists(file.path.clone())),
        _ => Ok(()),
    }
}

/// Ends any earlier replacement, so that no two are ever under way. Returns what is left.
fn make_way(places: &Places<'_>, new: ObjectId, options: &Options) -> Result<Namesakes> {
    let examine = || places.namesakes().map(|paths| Namesakes::examine(paths, options));
    let mut found = examine()?;
    check_way(&found, places, |old| old.id == new, options)?;
    let is_free_to_go = |version: &&Version| options.force || version.object.id == new;
    if let Some(kept) = found.safest().filter(is_free_to_go).filter(|kept| !kept.staged.is_empty())
    {
        found.settle(kept, options)?;
        found = examine()?;
    }
    let mut doomed = found.versions.iter().filter(is_free_to_go);
    if found.safest().is_none() && doomed.any(|version| !version.staged.is_empty()) {
        // With the shards in dead folders, these may be of the version that counts.
        places.require(places.paths.len())?;
    }
    let has_other = found.safest().is_some_and(|kept| kept.object.id != new);
    let mut spent = Vec::new();
    for version in found.versions.iter_mut().filter(|v| options.force || v.object.id == new) {
        // A stray of the new version would pass for the rename that decides.
        if version.object.id == new
            && has_other
            && version.placed.len() < version.object.code().data_shards()
        {
            spent.append(&mut version.placed);
        }
        spent.append(&mut version.staged);
    }
    spent.extend(found.headerless.extract_if(.., |f| options.force && names::is_staged(&f.path)));
    Examined::remove_all(spent.iter(), options).map(|()| found)
}

/// Puts complete `drafts` in the place of what was `found`, which has passed [`check_way`].
fn commit(
    found: &Namesakes,
    mut drafts: Vec<Draft>,
    new: &Object,
    options: &Options,
) -> Result<()> {
    let placed = |is_new: bool| {
        let versions = found.versions.iter().filter(move |v| (v.object.id == new.id) == is_new);
        versions.flat_map(|version| &version.placed)
    };
    let old: Vec<&Examined> = placed(false).collect();
    let in_the_way: Vec<&Examined> = placed(true).chain(&found.headerless).collect();
    if old.is_empty() {
        drafts.retain(|draft| !draft.is_already_linked());
        let there: BTreeMap<&Path, &Examined> = in_the_way.iter().map(|&f| (&*f.path, f)).collect();
        for draft in &mut drafts {
            there.get(&*draft.path).into_iter().for_each(|&file| draft.place = file.clone());
        }
        return Draft::rename_all(drafts, options).map(drop);
    }
    drafts.iter_mut().for_each(|draft| draft.redirect(names::staged(&draft.path)));
    let staged = Draft::rename_all(drafts, options)?;
    versions::publish(new, &staged, &old, &in_the_way, options).map(drop)
}
