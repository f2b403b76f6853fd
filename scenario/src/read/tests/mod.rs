//! The readers, on small files of every format.
