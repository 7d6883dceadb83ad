//! Threads within one party.

use rayon::{ThreadPool, ThreadPoolBuilder};

/// The threads that heavy local work is spread over. Results and traffic do not depend on their
/// number. The default is the calling thread alone.
#[derive(Debug, Default)]
pub struct Threads(Option<ThreadPool>);

impl Threads {
    /// Starts `count` threads, or none if one is enough.
    pub fn new(count: usize) -> std::io::Result<Threads> {
        if count <= 1 {
            return Ok(Threads(None));
        }
        let builder = ThreadPoolBuilder::new().num_threads(count);
        let pool = builder.thread_name(|i| format!("tetrad-{i}")).build();
        Ok(Threads(Some(pool.map_err(std::io::Error::other)?)))
    }

    /// At least 1.
    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, ThreadPool::current_num_threads)
    }

    /// Does every task, and returns when all are done.
    pub(crate) fn each<T: Send>(&self, tasks: &mut [T], work: impl Fn(&mut T) + Sync) {
        use rayon::iter::{IntoParallelRefMutIterator, ParallelIterator};
        match &self.0 {
            Some(pool) if tasks.len() > 1 => pool.install(|| tasks.par_iter_mut().for_each(&work)),
            _ => tasks.iter_mut().for_each(work),
        }
    }
}
