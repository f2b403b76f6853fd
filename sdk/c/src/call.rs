//! What every call does at the border: check pointers, catch panics and keep the error.

use std::{
    cell::RefCell,
    ffi::{CStr, CString, c_char},
    fmt::Display,
    panic::{AssertUnwindSafe, catch_unwind},
};

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Why a call failed.
pub(crate) struct Failure(pub(crate) String);

impl<E: Display> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

pub(crate) type Outcome<T> = Result<T, Failure>;

/// Why this thread's last failed call failed; empty if none has. Valid until the next one fails.
#[unsafe(no_mangle)]
pub extern "C" fn simplane_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Runs `body`, and gives `failed` if it fails or panics.
#[inline]
pub(crate) fn guard<T>(failed: T, body: impl FnOnce() -> Outcome<T>) -> T {
    let cause = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(value)) => return value,
        Ok(Err(Failure(cause))) => cause,
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            format!("a fault in Simplane: {text}")
        }
    };
    // C's exit handlers run after the thread's own variables have gone.
    _ = LAST_ERROR.try_with(|last| last.replace(c_string(&cause)));
    failed
}

pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "\\0")).unwrap_or_default()
}

pub(crate) fn given<T>(pointer: Option<T>, name: &str) -> Outcome<T> {
    pointer.ok_or_else(|| format!("`{name}` is a null pointer").into())
}

/// `pointer` must be null or a C string that outlives `'a`.
pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Outcome<&'a str> {
    let pointer = given((!pointer.is_null()).then_some(pointer), name)?;
    // SAFETY: it is not null, and the caller vouches for the rest.
    let text = unsafe { CStr::from_ptr(pointer) };
    text.to_str().map_err(|_| format!("`{name}` is not UTF-8").into())
}

/// `pointer` must be null or point to `size` bytes that outlive `'a`. No bytes need no pointer.
pub(crate) unsafe fn bytes<'a>(pointer: *const u8, size: usize, name: &str) -> Outcome<&'a [u8]> {
    if size == 0 {
        return Ok(&[]);
    }
    let pointer = given((!pointer.is_null()).then_some(pointer), name)?;
    if size > rtikit::MAX_MESSAGE {
        return Err(format!("`{name}` is oversized: {size} bytes").into());
    }
    // SAFETY: it is not null, its size fits `isize`, and the caller vouches for the rest.
    Ok(unsafe { std::slice::from_raw_parts(pointer, size) })
}

/// Stores a result through a pointer, which must be null or writable.
pub(crate) unsafe fn store<T>(pointer: *mut T, value: T, name: &str) -> Outcome<()> {
    let pointer = given((!pointer.is_null()).then_some(pointer), name)?;
    // SAFETY: it is not null, and the caller vouches for the rest.
    unsafe { pointer.write(value) };
    Ok(())
}
