//! Independent work on several cores. The results keep their order, so output stays deterministic.

use std::thread;

pub(crate) fn map<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let Some((first, rest)) = items.split_first() else { return Vec::new() };
    let work = &work;
    thread::scope(|scope| {
        let spawn = |item| thread::Builder::new().spawn_scoped(scope, move || work(item));
        let threads: Vec<_> = rest.iter().map(spawn).collect();
        let mut results = vec![work(first)];
        for (thread, item) in threads.into_iter().zip(rest) {
            results.push(match thread {
                Ok(thread) => {
                    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                }
                // The system has no thread to spare.
                Err(_) => work(item),
            });
        }
        results
    })
}

pub(crate) fn map_array<T: Sync, R: Send, const N: usize>(
    items: &[T; N],
    work: impl Fn(&T) -> R + Sync,
) -> [R; N] {
    let mut results = map(items, work).into_iter();
    std::array::from_fn(|_| results.next().expect("each item has a result"))
}
