//! Room for a large input.
#![allow(unsafe_code)]

use std::alloc::{Layout, alloc_zeroed};

/// `None` if there is not enough memory. Large buffers get huge pages, as first touching small ones
/// would take longer than converting a file into them.
pub fn zeroed_words(len: usize) -> Option<Vec<u64>> {
    let layout = Layout::array::<u64>(len).ok()?;
    if len == 0 {
        return Some(Vec::new());
    }
    // SAFETY: the layout is not empty.
    let start = unsafe { alloc_zeroed(layout) };
    if start.is_null() {
        return None;
    }
    #[cfg(target_os = "linux")]
    {
        use rustix::mm::{Advice, madvise};
        const HUGE_PAGE: usize = 2 << 20;
        let skipped = start.align_offset(HUGE_PAGE);
        let pages = layout.size().saturating_sub(skipped) / HUGE_PAGE;
        if pages > 0 {
            // SAFETY: the range lies inside the allocation, and this advice changes no contents.
            let _ = unsafe {
                madvise(start.add(skipped).cast(), pages * HUGE_PAGE, Advice::LinuxHugepage)
            };
        }
    }
    // SAFETY: the global allocator made this with the layout of `len` words, and all are zero.
    Some(unsafe { Vec::from_raw_parts(start.cast(), len, len) })
}
