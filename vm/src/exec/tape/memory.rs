//! A tape in memory: one queue for each item, with an entry for each iteration.

use std::collections::VecDeque;

use crate::exec::{OutOfMemory, Tensor};

#[derive(Default)]
pub(super) struct MemoryTape {
    /// Large items, shared with the run that made them.
    whole: Vec<VecDeque<Tensor>>,
    /// Items of a few words, end to end.
    small: Vec<VecDeque<u64>>,
    held_words: usize,
}

impl MemoryTape {
    pub fn held_words(&self) -> usize {
        self.held_words
    }

    pub fn holds(&self, item: u32) -> bool {
        self.whole.get(item as usize).is_some_and(|queue| !queue.is_empty())
            || self.small.get(item as usize).is_some_and(|queue| !queue.is_empty())
    }

    pub fn put_whole(&mut self, item: u32, tensor: Tensor) {
        self.held_words += tensor.words().len();
        queue(&mut self.whole, item).push_back(tensor);
    }

    pub fn get_whole(&mut self, item: u32) -> Option<Tensor> {
        let tensor = self.whole.get_mut(item as usize)?.pop_front()?;
        self.held_words -= tensor.words().len();
        Some(tensor)
    }

    #[inline]
    pub fn put(&mut self, item: u32, words: &[u64]) -> Result<(), OutOfMemory> {
        let queue = queue(&mut self.small, item);
        queue.try_reserve(words.len()).map_err(|_| OutOfMemory { bytes: 16 * queue.len() })?;
        words.iter().for_each(|&word| queue.push_back(word));
        self.held_words += words.len();
        Ok(())
    }

    #[inline]
    pub fn get(&mut self, item: u32, words: &mut [u64]) -> Option<()> {
        let queue = self.small.get_mut(item as usize)?;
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

#[inline]
fn queue<T>(queues: &mut Vec<VecDeque<T>>, item: u32) -> &mut VecDeque<T> {
    if queues.len() <= item as usize {
        queues.resize_with(item as usize + 1, VecDeque::new);
    }
    &mut queues[item as usize]
}
