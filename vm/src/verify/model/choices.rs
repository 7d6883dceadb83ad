//! Lets a step be written as plain code that makes choices, and finds every way that it can go.

use std::fmt::Debug;

/// One way through a step.
#[derive(Default)]
pub struct Choices {
    /// For each choice so far: the option to take, and how many there are.
    path: Vec<(usize, usize)>,
    made: usize,
    /// Kept only for a counterexample.
    story: Option<Vec<String>>,
}

/// Which option was taken at each choice.
pub type Way = Vec<(usize, usize)>;

impl Choices {
    pub fn pick<T: Clone + Debug>(&mut self, what: impl Debug, options: &[T]) -> T {
        if self.made == self.path.len() {
            self.path.push((0, options.len()));
        }
        let taken = options[self.path[self.made].0].clone();
        self.made += 1;
        if let Some(story) = self.story.as_mut().filter(|_| options.len() > 1) {
            story.push(format!("{what:?}: {taken:?}"));
        }
        taken
    }

    /// Something that may or may not happen, if it is possible at all.
    pub fn may(&mut self, is_possible: bool, what: impl Debug) -> bool {
        is_possible && self.pick(what, &[false, true])
    }

    /// The result of every way through `step`. It returns `None` for a way that cannot happen.
    pub fn all<R>(step: impl Fn(&mut Choices) -> Option<R>) -> Vec<(Way, R)> {
        let (mut results, mut path) = (Vec::new(), Way::new());
        loop {
            let mut choices = Choices { path, ..Choices::default() };
            let result = step(&mut choices);
            path = choices.path;
            results.extend(result.map(|result| (path.clone(), result)));
            while path.pop_if(|(taken, count)| *taken + 1 == *count).is_some() {}
            match path.last_mut() {
                Some((taken, _)) => *taken += 1,
                None => return results,
            }
        }
    }

    /// The choices of one way, in words.
    pub fn tell<R>(path: Way, step: impl Fn(&mut Choices) -> R) -> Vec<String> {
        let mut choices = Choices { path, made: 0, story: Some(Vec::new()) };
        step(&mut choices);
        choices.story.unwrap_or_default()
    }
}
