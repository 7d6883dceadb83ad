//! A tape in memory: one queue for each item, with an entry for each iteration.

use std::collections::VecDeque;

use crate::exec::{OutOfMemory, Tensor};

#[derive(Default)]
pub(super) struct MemoryTape {
    /// Large items, shared with the sweep that made them.
    whole: Queues<Tensor>,
    /// Items of a few words, end to end.
    small: Queues<u64>,
    held_words: usize,
}

impl MemoryTape {
    pub fn held_words(&self) -> usize {
        self.held_words
    }

    pub fn holds(&self, item: u32) -> bool {
        self.whole.holds(item) || self.small.holds(item)
    }

    pub fn put_whole(&mut self, item: u32, tensor: Tensor) {
        self.held_words += tensor.words().len();
        self.whole.of(item).push_back(tensor);
    }

    pub fn get_whole(&mut self, item: u32) -> Option<Tensor> {
        let tensor = self.whole.of(item).pop_front()?;
        self.held_words -= tensor.words().len();
        Some(tensor)
    }

    #[inline]
    pub fn put(&mut self, item: u32, words: &[u64]) -> Result<(), OutOfMemory> {
        let queue = self.small.of(item);
        queue.try_reserve(words.len()).map_err(|_| OutOfMemory { bytes: 16 * queue.len() })?;
        words.iter().for_each(|&word| queue.push_back(word));
        self.held_words += words.len();
        Ok(())
    }

    #[inline]
    pub fn get(&mut self, item: u32, words: &mut [u64]) -> Option<()> {
        let queue = self.small.of(item);
        for word in words {
            *word = queue.pop_front()?;
            self.held_words -= 1;
        }
        if queue.capacity() > 4096 && queue.len() < queue.capacity() / 8 {
            queue.shrink_to(2 * queue.len());
        }
        Some(())
    }
}

/// In pages, as item numbers may have gaps.
struct Queues<T>(Vec<Option<Box<[VecDeque<T>; PAGE]>>>);

const PAGE: usize = 256;

impl<T> Default for Queues<T> {
    fn default() -> Self {
        Queues(Vec::new())
    }
}

impl<T> Queues<T> {
    #[inline]
    fn holds(&self, item: u32) -> bool {
        let page = self.0.get(item as usize / PAGE).and_then(Option::as_ref);
        page.is_some_and(|page| !page[item as usize % PAGE].is_empty())
    }

    #[inline]
    fn of(&mut self, item: u32) -> &mut VecDeque<T> {
        let number = item as usize / PAGE;
        if self.0.len() <= number {
            self.0.resize_with(number + 1, || None);
        }
        let page =
            self.0[number].get_or_insert_with(|| Box::new([const { VecDeque::new() }; PAGE]));
        &mut page[item as usize % PAGE]
    }
}
