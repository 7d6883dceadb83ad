//! Independent work on several cores. The results keep their order, so output stays deterministic.

use std::sync::LazyLock;

use rayon::iter::{IntoParallelRefIterator, ParallelIterator};
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The most items that any caller has.
const THREADS: usize = 4;

/// Our own, as the global pool panics where the system has no thread to spare.
static POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    ThreadPoolBuilder::new().num_threads(cores.min(THREADS)).build().ok()
});

pub(crate) fn map<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    match POOL.as_ref().filter(|_| items.len() > 1) {
        Some(pool) => pool.install(|| items.par_iter().map(&work).collect()),
        None => items.iter().map(work).collect(),
    }
}

pub(crate) fn map_array<T: Sync, R: Send, const N: usize>(
    items: &[T; N],
    work: impl Fn(&T) -> R + Sync,
) -> [R; N] {
    let mut results = map(items, work).into_iter();
    std::array::from_fn(|_| results.next().expect("each item has a result"))
}
