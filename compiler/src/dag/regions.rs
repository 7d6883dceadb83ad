//! The straight stretches of a program between its checkpoints and the starts and ends of its loops.

/// Regions are numbered in program order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Region(pub u32);

impl Region {
    pub const FIRST: Region = Region(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What comes right before a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Boundary {
    Start,
    /// A loop of this many steps opens.
    Enter(u64),
    /// The loop that opened with this region closes.
    Leave(Region),
    /// The values that are opened into this region are verified, if there are any.
    Checkpoint,
}

#[derive(Clone, Debug)]
pub(crate) struct Regions {
    /// Each region's boundary, and how often it runs.
    list: Vec<(Boundary, u64)>,
    open: Vec<Region>,
}

impl Default for Regions {
    fn default() -> Regions {
        Regions { list: vec![(Boundary::Start, 1)], open: Vec::new() }
    }
}

impl Regions {
    pub fn last(&self) -> Region {
        Region(self.list.len() as u32 - 1)
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    /// How many loops are open.
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn all(&self) -> impl Iterator<Item = Region> + use<> {
        (0..self.list.len() as u32).map(Region)
    }

    pub fn boundary(&self, region: Region) -> Boundary {
        self.list[region.index()].0
    }

    pub fn repeats(&self, region: Region) -> u64 {
        self.list[region.index()].1
    }

    pub fn enter(&mut self, steps: u64) -> Region {
        self.list.push((Boundary::Enter(steps), self.repeats(self.last()).saturating_mul(steps)));
        self.open.push(self.last());
        self.last()
    }

    /// The earliest region in which a value of `source` can be known in the open. It joins a
    /// checkpoint that is there already, unless a loop starts or ends after that one.
    pub fn opening(&mut self, source: Region) -> Region {
        let later = (source.0 + 1..=self.last().0).map(Region).rev();
        let earliest = later.take_while(|&it| self.boundary(it) == Boundary::Checkpoint).last();
        earliest.unwrap_or_else(|| {
            self.list.push((Boundary::Checkpoint, self.repeats(self.last())));
            self.last()
        })
    }

    /// Whether a region starts at a checkpoint of the innermost open loop.
    pub fn is_checkpoint_of_this_loop(&self, region: Region) -> bool {
        self.open.last() < Some(&region) && self.boundary(region) == Boundary::Checkpoint
    }

    pub fn leave(&mut self) -> Region {
        let first = self.open.pop().expect("loops are balanced");
        self.list.push((Boundary::Leave(first), self.list[first.index() - 1].1));
        self.last()
    }
}
