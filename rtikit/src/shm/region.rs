//! A mapping of shared memory, seen as atomic words.
#![allow(unsafe_code)]

use std::fs::File;
use std::sync::atomic::AtomicU32;
use std::{io, ops, slice};

use memmap2::{MmapOptions, MmapRaw};
use rustix::fs::{SealFlags, fcntl_get_seals};

use super::AtomicU64;

/// Memory that other processes may write at any time.
#[derive(Debug)]
pub(crate) struct Region(MmapRaw);

impl Region {
    /// Maps `bytes` of `file` from `offset`, a multiple of the page size.
    ///
    /// The file must be sealed against shrinking: touching a page that its owner had cut off
    /// would kill this process.
    pub(super) fn map(file: &File, offset: usize, bytes: usize) -> io::Result<Self> {
        assert!(offset.is_multiple_of(8) && bytes >= 8);
        if !fcntl_get_seals(file)?.contains(SealFlags::SHRINK) {
            return Err(io::Error::other("its mailbox is not sealed"));
        }
        if file.metadata()?.len() < (offset + bytes) as u64 {
            return Err(io::Error::other("its mailbox is too small"));
        }
        MmapOptions::new().offset(offset as u64).len(bytes).map_raw(file).map(Self)
    }

    /// The first four bytes. A region is used either through this or as words, never both.
    #[inline]
    pub(super) fn futex(&self) -> &AtomicU32 {
        // SAFETY: `map` made the mapping aligned, long enough and impossible to cut short, and it
        // lives as long as `self`. Any bits are a valid atomic, whoever writes them.
        unsafe { AtomicU32::from_ptr(self.0.as_mut_ptr().cast()) }
    }
}

impl ops::Deref for Region {
    type Target = [AtomicU64];

    #[inline]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: as in `futex`; the slice ends within the mapping.
        unsafe {
            slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / size_of::<AtomicU64>())
        }
    }
}
